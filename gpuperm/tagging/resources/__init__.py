"""What a user can have in place of tagged text, with a file for each kind."""

from typing import TYPE_CHECKING

from gpuperm.base.registry import Registry

if TYPE_CHECKING:
    from gpuperm.tagging.resources.resource import Resource

RESOURCES: "Registry[type[Resource]]" = Registry(
    "resource",
    {
        "lexicon": "gpuperm.tagging.resources.word_list:WordList",
        "bible": "gpuperm.tagging.resources.bible:ProjectedBible",
        "glosses": "gpuperm.tagging.resources.glosses:Glosses",
    },
)
