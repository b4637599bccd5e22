"""From what the user typed to the points that engines run. A value goes one way, and `reading` leads it.

text/        bytes, words, numbers and sheets, as people type and save them
document     YAML or a dictionary, as a tree of text that knows its line numbers
units        what each key measures
functions    a user's Python function, as one call sees it
expressions/ arithmetic, which is parsed once and never executed
settings/    every key, validated: one value or an axis of them
grid         the axes, and the numbers of their points
study        a whole input, which builds each of those points
points/      one value of each setting, made into a `Point`
checks/      what cannot be run at a point, and what is doubtful there
recording    functions, as values that a file can hold
"""
