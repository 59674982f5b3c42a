"""The methods, each written once against the verbs of `engine`, with their result types."""
