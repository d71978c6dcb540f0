"""The companion studies: cardiac state, syncope and cuffless pressure."""
