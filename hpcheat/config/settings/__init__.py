"""Every key of the input, validated: one value or an axis of them."""
