"""The end of a membership: by default, through suspension, close-out and the waterfall; or by resignation."""
