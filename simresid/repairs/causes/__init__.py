"""One module for each cause. A subclass of `Change` in any of them is found and tried."""
