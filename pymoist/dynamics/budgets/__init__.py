"""The budget of a field: what each part of the step and each process adds to it, summed over the steps."""

from pymoist.dynamics.budgets.meter import BudgetMeter
from pymoist.dynamics.budgets.sums import Key, Sums
from pymoist.dynamics.budgets.terms import Terms

__all__ = ["BudgetMeter", "Key", "Sums", "Terms"]
