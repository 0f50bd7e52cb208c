"""What all of a user's own options share: a function, whose further arguments become settings in the model file."""

import hashlib
import inspect
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Annotated, Any, ClassVar

import jax
from pydantic import Field, create_model

from instar.inputs.problems import InputError, Problems, refuse, suggest
from instar.model import own_options
from instar.model.settings import ANY, Domain, Family, Key, Option, parse

_REQUIRED = inspect.Parameter.empty


@dataclass(frozen=True)
class Definition:
    """A user's function as a member of a family.

    Attributes:
        example: Typical settings, at which the function is tested.
        domains: The values that some of the settings may take.
        file: The name of the function's file, which a copy of the function may have lost.
    """

    family: ClassVar[Family]
    base: ClassVar[type[Option]]
    """The class whose methods call the function."""
    supplied: ClassVar[tuple[str, ...]]
    """What Instar passes to the function, before its settings."""
    reserved: ClassVar[tuple[str, ...]] = ()
    """Keys that mean something else where the option is written."""

    function: Callable[..., Any]
    example: Mapping[str, Any] = field(default_factory=dict)
    domains: Mapping[str, Domain] = field(default_factory=dict)
    file: str = ""

    @property
    def name(self) -> str:
        return own_options.PREFIX + self.function.__name__

    @property
    def leading(self) -> tuple[str, ...]:
        return self.supplied

    @property
    def defaults(self) -> dict[str, Any]:
        """Each setting, with its default if it has one."""
        arguments = list(inspect.signature(self.function).parameters.values())
        return {each.name: each.default for each in arguments[len(self.leading) :]}

    @property
    def typical(self) -> dict[str, Any]:
        return self.defaults | dict(self.example)

    def check_declaration(self) -> None:
        """Refuse a function whose arguments cannot be settings. It is not called."""
        problems, arguments = Problems(), list(inspect.signature(self.function).parameters.values())
        if not self.function.__name__.isidentifier():
            raise refuse(self.name, "an option takes the name of its function, so write it with `def`.")
        named = all(each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD) for each in arguments)
        if not named or len(arguments) < len(self.leading):
            raise refuse(
                self.name, f"its arguments must be {', '.join(self.leading)} and then its settings by name."
            )
        taken = {
            self.family.chosen_by,
            *self.reserved,
            *self.base.model_fields,
            *dir(self.base),
            "definition",
        }
        for name, value in self.typical.items():
            if name not in self.defaults:
                continue
            if name in taken or name.startswith(("_", "model_")):
                problems.add(
                    self.name, f"'{name}' already has a meaning here. Give that argument another name."
                )
            elif value is _REQUIRED:
                problems.add(
                    self.name, f"give a typical value of '{name}' in `example`, at which to test it."
                )
            elif fault := self.fault_of(name, value):
                problems.add(self.name, f"'{name}' is {value!r}, but {fault}.")
        for name in {*self.example, *self.domains} - self.defaults.keys():
            problems.add(self.name, f"it has no setting '{name}'. {suggest(name, self.defaults)}")
        problems.raise_if_any()

    def fault_of(self, name: str, value: Any) -> str:
        """Why a typical value cannot be used, if it cannot."""
        domain = self.domains.get(name, ANY)
        is_number = isinstance(value, int | float) and not isinstance(value, bool)
        return "" if is_number and not domain.excludes(value) else f"must be {domain.description}"

    def annotation(self, name: str) -> Any:
        """The type of a setting. By default it takes any quantity."""
        return Annotated[Any, self.domains.get(name, ANY)]

    def class_attributes(self) -> dict[str, Any]:
        return {}

    def fields(self) -> dict[str, Any]:
        return {
            name: (self.annotation(name), Field() if default is _REQUIRED else Field(default))
            for name, default in self.defaults.items()
        }

    def option_class(self, class_name: str) -> type[Option]:
        made = create_model(
            class_name,
            __base__=self.base,
            __module__=own_options.__name__,
            __doc__=inspect.getdoc(self.function),
            **self.fields(),
        )
        attributes = {"option_name": self.name, "example": dict(self.example), "definition": self}
        for name, value in (attributes | self.class_attributes()).items():
            setattr(made, name, value)
        return made

    def example_option(self) -> Any:
        """The option with its typical settings."""
        problems = Problems()
        option = parse(self.option_class("Example"), dict(self.example), Key(self.name), problems)
        problems.raise_if_any()
        return option

    def essential_faults(self) -> Iterator[str]:
        """What would give wrong numbers in any model. It is looked for whenever the option is used."""
        return iter(())

    def behaviour(self) -> bytes:
        """Something that changes whenever what the function does is changed."""
        raise NotImplementedError

    def checked_fingerprint(self) -> str:
        with self.blamed():
            if fault := next(self.essential_faults(), None):
                raise refuse(self.name, fault)
            behaviour = self.behaviour()
        declared = {
            name: value for name, value in vars(self).items() if name != "file" and not callable(value)
        }
        described = repr((self.family.title, self.name, declared, self.defaults))
        return hashlib.sha256(described.encode() + behaviour).hexdigest()[:24]

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Turn an error in the user's function into a message that says where it arose."""
        try:
            yield
        except InputError:
            raise
        except Exception as error:
            if isinstance(error, jax.errors.TracerBoolConversionError):
                what = "it makes a choice with `if`, `max` or the like. Use jnp.where, jnp.maximum or jnp.minimum"
            elif isinstance(error, jax.errors.JAXTypeError) or "Python scalars" in str(error):
                what = (
                    "it calls NumPy, SciPy or `math`, which give no derivatives. Use jax.numpy, as in jnp.exp"
                )
            else:
                what = f"it raised {type(error).__name__}: {error}"
            raise refuse(self.name, f"{what}{self._line(error)}.") from error

    def _line(self, error: Exception) -> str:
        file = self.function.__code__.co_filename
        lines = [
            frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == file
        ]
        return f" ({self.file}, line {lines[-1]})" if lines else ""
