"""A Griffe extension that gives each attribute its entry in its class's `Attributes:` section as a docstring.

The reference hides those sections, because they also describe attributes that it does not promise.
"""

import griffe


class AttributeDocs(griffe.Extension):
    def on_class_members(self, *, cls: griffe.Class, **_: object) -> None:
        if cls.docstring is None:
            return
        for section in cls.docstring.parse("google", warnings=False):
            if section.kind is not griffe.DocstringSectionKind.attributes:
                continue
            for entry in section.value:
                member = cls.members.get(entry.name)
                if member is not None and member.docstring is None:
                    sentence = entry.description[:1].upper() + entry.description[1:]
                    member.docstring = griffe.Docstring(sentence, parent=member)
