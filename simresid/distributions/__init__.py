"""One module for each error distribution. `registry` finds them, so none need be listed."""
