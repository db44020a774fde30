"""Between the terminal and the screens: no key is lost, and none overtakes another."""
