"""Small trees from larger ones, or from given paths."""
