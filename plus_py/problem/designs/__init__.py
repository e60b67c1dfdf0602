"""The ways of holding X behind one `Design` protocol, and the Gram columns that they give."""
