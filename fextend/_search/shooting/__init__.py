"""Shooting, where the conditions at one end leave a single value free.

The initial values then form a curve. Carried across the domain by the equation, it crosses the
last condition once for each solution, so it lists them in order and shows whether any is missing.
"""
