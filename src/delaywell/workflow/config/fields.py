"""The types of the config's keys: how each is read, and its JSON schema."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, PlainValidator, WithJsonSchema, model_validator

from delaywell.methods import METHODS
from delaywell.montecarlo.kernel.layout import LANES
from delaywell.workflow.config import values

MAX_DRAWN = 100

NUMBER = {"type": ["number", "string"]}
END: dict[str, Any] = {"type": ["number", "string", "null"]}
ENDS = {"type": "array", "items": END, "minItems": 2, "maxItems": 2}
RANGE = {
    "type": "object",
    "properties": dict.fromkeys(("from", "to", "count"), NUMBER)
    | {"scale": {"enum": ["linear", "log"]}},
    "required": ["from", "to", "count"],
    "additionalProperties": False,
}


def about(description: str, default: Any = ...) -> Any:
    return Field(default, description=description)


class Section(BaseModel):
    """A mapping of the config. A key with no value counts as left out."""

    model_config = ConfigDict(extra="forbid", frozen=True, validate_default=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            raise ValueError(f"{given!r} is not a mapping. Give {', '.join(cls.model_fields)}.")
        values.check_keys(given, list(cls.model_fields))
        return {key: value for key, value in given.items() if value is not None}


def many(item: Mapping[str, Any], *others: Mapping[str, Any]) -> WithJsonSchema:
    return WithJsonSchema({"anyOf": [item, {"type": "array", "items": item}, *others]})


ONE = WithJsonSchema(NUMBER)
AXIS = many(NUMBER, RANGE)

Number = Annotated[float, PlainValidator(values.number), ONE]
Positive = Annotated[float, PlainValidator(values.positive), ONE]
Share = Annotated[float, PlainValidator(values.share), ONE]
NonNegative = Annotated[float, PlainValidator(values.non_negative), ONE]
Seed = Annotated[int, PlainValidator(values.whole(0, 2**64)), ONE]
Paths = Annotated[int, PlainValidator(values.whole(LANES, values.MAX_PATHS)), ONE]
FewPaths = Annotated[int, PlainValidator(values.whole(1, MAX_DRAWN)), ONE]
PathsOrNone = Annotated[int, PlainValidator(values.paths_or_none), ONE]
Shift = Annotated[float | str, PlainValidator(values.shift), ONE]
ShiftOrState = Annotated[
    float | str | tuple[float, ...], PlainValidator(values.shift_or_state), many(NUMBER)
]
Text = Annotated[str, PlainValidator(values.text), ONE]
Name = Annotated[str, PlainValidator(values.name), ONE]
DomainEnd = Annotated[float | None, PlainValidator(values.domain_end), WithJsonSchema(END)]
Region = Annotated[
    tuple[float | None, float | None] | str,
    PlainValidator(values.region),
    WithJsonSchema({"anyOf": [{"type": "string"}, ENDS]}),
]
Numbers = Annotated[tuple[float, ...], PlainValidator(values.each(values.number)), many(NUMBER)]
Texts = Annotated[tuple[str, ...], PlainValidator(values.each(values.text)), many(NUMBER)]
PositiveAxis = Annotated[tuple[float, ...], PlainValidator(values.axis(values.positive)), AXIS]
Axis = Annotated[tuple[float, ...], PlainValidator(values.axis(values.non_negative)), AXIS]
SignedAxis = Annotated[tuple[float, ...], PlainValidator(values.axis(values.number)), AXIS]
ShiftAxis = Annotated[
    tuple[float | str | tuple[float, ...], ...],
    PlainValidator(values.axis(values.shift_or_state)),
    many(NUMBER, RANGE, {"type": "array", "items": many(NUMBER).json_schema}),
]
Methods = Annotated[
    tuple[str, ...],
    PlainValidator(values.axis(values.keyword(*METHODS), may_be_empty=True)),
    many({"type": "string"}),
]
Calculus = Annotated[str, PlainValidator(values.calculus), WithJsonSchema({"type": "string"})]
Boundary = Annotated[
    str, PlainValidator(values.keyword("reflect")), WithJsonSchema({"type": "string"})
]
Closure = Annotated[
    str, PlainValidator(values.keyword("m2", "m0")), WithJsonSchema({"type": "string"})
]
