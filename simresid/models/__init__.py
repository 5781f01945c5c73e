"""One module a model, with its constructor, and the fitted result that they share."""
