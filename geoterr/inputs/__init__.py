"""Files as people save them, turned into clean frames."""
