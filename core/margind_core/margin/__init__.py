"""What a member must hold and what it has: its requirement, margin on bonds and unsettled items, and its collateral's value."""
