"""The worker that owns books: matching in `book`, files in `store`."""
