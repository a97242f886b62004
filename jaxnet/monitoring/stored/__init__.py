"""The stored form of learned baselines and monitor states.

`schema` lists what a file holds, `migrations` brings older files up to it, and `files` opens and saves them.
The other modules copy each field to its entry and back by name, so renaming a field changes no file.
"""
