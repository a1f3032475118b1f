"""Risk arrays and initial margin, as tables indexed by integers and the kernels that keep them fresh."""
