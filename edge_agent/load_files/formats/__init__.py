"""The standard formats, which say by their own codes what each series is."""
