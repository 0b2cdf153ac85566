"""Does the paper hold, and is a rerun the same?"""
