"""The only place where stop is decided. Evidence goes in, and a decision comes out.

decision.py has the rule. members.py applies it to a run or a group, and final.py gives each run
the one decision that users see.
"""
