"""The only place where stop and publishing are decided. Evidence goes in, and a decision comes out.

decision.py has the rule. members.py applies it to a run or a group, and final.py gives each run
the one decision that users see. publishing.py says whether D, F and P may be published.
"""
