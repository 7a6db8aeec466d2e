"""Small helpers that know nothing of recordings.

`arrays` names the array types, `compute` compiles and spreads numerical work, `progress` and
`console` report on it, `options` declares a setting, `text` words counts and lists, and `version`
holds the package's version.
"""
