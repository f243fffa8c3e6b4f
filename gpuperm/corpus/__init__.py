"""The arrays that everything computes on: token columns, trees, and each sentence's untouched lines."""
