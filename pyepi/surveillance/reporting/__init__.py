"""The model of reporting: which days each count covers, and whether it is wrong or incomplete."""
