"""Fits side by side: how alike they are, and how well each is supported."""
