"""What members lodge: pledges and withdrawals, the limit on a bond issue, and clearing fund deposits."""
