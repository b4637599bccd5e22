"""Bytes, words, numbers and sheets, as people type and save them."""
