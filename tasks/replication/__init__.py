"""Each paper's analysis, run again and set beside its published figures. A module per paper."""
