"""To and from the formats that vendors and clearing houses use."""
