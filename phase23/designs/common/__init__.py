"""The protocol that designs follow, and the parts that several of them share."""
