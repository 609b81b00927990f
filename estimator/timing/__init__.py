"""What a histogram of delays tells: its peak, its width and its floor."""
