"""One module a command. Its ``run`` takes the parsed flags, and gives the text to print."""
