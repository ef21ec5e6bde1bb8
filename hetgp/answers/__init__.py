"""What a model says of encoded rows, in the names and types of its table. `Model` is the face."""
