"""The `observations` and `update` sections of a study."""

from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import Field, field_validator, model_validator

from nprcore import input_limits
from nprcore.errors import suggest
from nprcore.features.reduction import REDUCTIONS, Reduction
from nprcore.study.fields import Count, Labels, Number, Positive, Section, TableFile, Text, key
from nprcore.tables.labels import is_label
from nprcore.updating.distances.table import DEFAULT_DISTANCE, DISTANCES
from nprcore.updating.likelihood.kernels import DEFAULT_KERNEL, KERNELS
from nprcore.updating.likelihood.table import METHODS
from nprcore.updating.posterior.set_forms import SET_FORMS
from nprcore.updating.samplers.table import DEFAULT_SAMPLER, SAMPLERS

if TYPE_CHECKING:
    MethodName = str
    DistanceName = str
    KernelName = str
    SamplerName = str
    SetFormName = str
else:
    MethodName = Literal[*METHODS]
    DistanceName = Literal[*DISTANCES]
    KernelName = Literal[*KERNELS]
    SamplerName = Literal[*SAMPLERS]
    SetFormName = Literal[*SET_FORMS]

Share = Annotated[Number, Field(gt=0, lt=1)]
FamilyName = Literal["normal", "lognormal", "gumbel", "gumbel_min", "weibull", "gamma"]

MOST_FEATURES = 1_000
MOST_BINS = 1_000
MOST_STEPS = 100


class Rms(Section):
    windows: Count = key("The number of equal windows.", 40, le=MOST_FEATURES)


class Fourier(Section):
    frequencies: Count = key("How many of the lowest frequencies are kept, zero included.", 30, le=MOST_FEATURES // 2)
    phase: bool = key("Whether the unwrapped phases are kept beside the amplitudes.", True)


class Pca(Section):
    components: Count = key("The number of principal components of the observed histories.", 5, le=MOST_FEATURES)


class Feature(Section):
    """One reduction of a history, by its name alone (`rms`) or with settings (`{rms: {windows: 20}}`)."""

    rms: Rms | None = key("The root mean square in each window.", None)
    fourier: Fourier | None = key("Fourier amplitudes and unwrapped phases.", None)
    pca: Pca | None = key("Principal components.", None)

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, value: Any) -> Any:
        if isinstance(value, str):
            if value not in cls.model_fields:
                raise ValueError(f"there is no feature '{value}'. {suggest(value, cls.model_fields)}")
            return {value: {}}
        return value

    @model_validator(mode="after")
    def _one(self) -> "Feature":
        if sum(settings is not None for _, settings in self) != 1:
            raise ValueError("each entry names one feature. Write it like [rms, {fourier: {frequencies: 20}}]")
        return self

    def settings(self) -> Reduction:
        ((name, given),) = self.model_dump(exclude_none=True).items()
        return REDUCTIONS[name](**given)

    @classmethod
    def __get_pydantic_json_schema__(cls, schema: Any, handler: Any) -> Any:
        return {"anyOf": [{"enum": list(cls.model_fields)}, handler(schema)]}


class History(Section):
    """Where an observed history is, and how it is reduced."""

    file: Text | None = key("Its file, or a glob of them. By default the observations' file.", None)
    layout: Literal["rows", "columns", "files"] | None = key(
        "Whether a specimen is a row, a column or a file. By default, whichever fits the history's length.", None
    )
    axis: Text | None = key("The column of times or positions, by name or number; or `none`.", None)
    features: list[Feature] = key("What is compared. By default, the mean and the spread in windows.", [])


class Status(Section):
    """A column whose labels say which values are only bounds. Any other label marks an exact value."""

    column: Text = key("The column of labels.")
    right: Labels = key("The labels of rows whose true value is above the one written, such as run-outs.", [])
    left: Labels = key("The labels of rows whose true value is below it, such as those under a detection limit.", [])

    @model_validator(mode="after")
    def _sides(self) -> "Status":
        if not self.right and not self.left:
            raise ValueError("no label is listed. Give `right` or `left`, as in `right: [run-out]`")
        if both := [label for label in self.right if any(is_label(label, other) for other in self.left)]:
            raise ValueError(f"'{both[0]}' is in both `right` and `left`. Keep it in one")
        return self


class Observations(TableFile):
    """Test results: a row per specimen with columns named after outputs or random variables, or histories."""

    name: Text = key("What a step's `data` calls these observations.", "observations")
    noise: Positive | dict[str, Positive] | None = key(
        "The standard deviation of the measurement error: one number, or one for each output.", None
    )
    conditions: list[Text] | dict[str, dict[Text, Number]] = key(
        "Columns that set a constant or a design variable for each specimen: a list of names, or for columns of "
        "labels the value of each, as in `{T: {RTD: 20, ETD: 80}}`.",
        [],
    )
    censored: dict[str, Status] = key("For an observed column, which of its values are only bounds.", {})
    count: Text | None = key("The column that says how many specimens each row stands for.", None)
    batch: Text | None = key("The column of batches. Specimens of one batch are not independent.", None)
    specimen: Text | None = key("The column of specimens, where rows are readings of them or steps of a history.", None)
    ignore: Labels = key("Columns that are known not to matter. They are neither read nor questioned.", [])
    histories: dict[str, History] = key("The outputs that were observed as histories.", {})

    @field_validator("conditions", mode="before")
    @classmethod
    def _labels_as_words(cls, value: Any) -> Any:
        if not isinstance(value, dict) or not all(isinstance(values, dict) for values in value.values()):
            return value
        return {name: {str(label): number for label, number in values.items()} for name, values in value.items()}

    @model_validator(mode="after")
    def _one_role_each(self) -> "Observations":
        if self.count and self.specimen:
            raise ValueError("a row is either several specimens or a reading of one. Remove `count` or `specimen`")
        roles = [name for name in (self.count, self.batch, self.specimen, *self.conditions) if name]
        if twice := [name for name in roles if roles.count(name) > 1 or name in self.ignore]:
            raise ValueError(f"the column '{twice[0]}' is given two roles. Name it under one key")
        return self

    @property
    def labelled(self) -> dict[str, dict[str, float]]:
        """The conditions that are given as labels, with the value of each label."""
        return self.conditions if isinstance(self.conditions, dict) else {}

    def files(self) -> list[str]:
        """The patterns that are read."""
        return list(dict.fromkeys([self.file, *(history.file for history in self.histories.values() if history.file)]))


class Step(Section):
    """One step of updating. A later step on the same data replaces the earlier one's likelihood."""

    method: MethodName = key(
        "`exact` is the likelihood of each specimen's readings, `abc` compares samples by a distance, `gaussian` "
        "takes each specimen as normal, and `plausibility` weighs sub-intervals of the unknowns."
    )
    data: Text | None = key("The name of the observations, if there are several sets.", None)
    distance: DistanceName | None = key(
        "abc: how simulated and observed samples are compared. Default `moments`.", None
    )
    kernel: KernelName = key("abc: how a distance becomes a likelihood.", DEFAULT_KERNEL)
    epsilon: Positive | None = key("abc: the kernel's width. By default it follows from the number of specimens.", None)
    bins: Count | None = key("bhattacharyya: the bins along each axis.", None, ge=2, le=MOST_BINS)
    sampler: SamplerName = key("How the posterior is sampled. `bus-kriging` is for costly models.", DEFAULT_SAMPLER)
    particles: Count | None = key("The number of posterior samples.", None, ge=50, le=input_limits.PARTICLES)
    simulations: Count | None = key("Model runs behind each likelihood.", None, ge=4, le=input_limits.SIMULATIONS)
    subintervals: Count = key("plausibility: the parts into which each interval is cut.", 4, ge=2, le=MOST_BINS)
    tolerance: Positive = key("plausibility: the change below which the updating stops.", 0.01)

    @model_validator(mode="after")
    def _keys_apply(self) -> "Step":
        fields = type(self).model_fields
        given = {name for name in self.model_fields_set if getattr(self, name) != fields[name].default}
        if stray := sorted(given - METHODS[self.method].settings - {"method", "data"}):
            owners = " or ".join(name for name, method in METHODS.items() if stray[0] in method.settings)
            raise ValueError(f"'{stray[0]}' does not apply to method {self.method}. Remove it, or use method {owners}")
        if self.bins is not None and not DISTANCES[self.distance or DEFAULT_DISTANCE].binned:
            owners = " or ".join(name for name, distance in DISTANCES.items() if distance.binned)
            raise ValueError(f"'bins' applies only to the {owners} distance. Remove it, or use that distance")
        return self


class Update(Section):
    """How observations narrow the set. A bare list is taken as `steps`."""

    steps: list[Step] | None = key(
        "The steps, in order. By default they are chosen for the study.", None, min_length=1, max_length=MOST_STEPS
    )
    set: SetFormName = key("How the posterior becomes a set.", "ellipsoid")
    level: Share = key("ellipsoid: the share of the posterior that the set holds.", 0.95)
    alpha: Share = key("alpha-cut: the height, as a share of its peak, at which each marginal density is cut.", 0.05)
    families: dict[str, Annotated[list[FamilyName], Field(min_length=1)]] = key(
        "For a random variable, other families to rank against its own by their evidence.", {}
    )

    @model_validator(mode="before")
    @classmethod
    def _from_list(cls, value: Any) -> Any:
        return {"steps": value} if isinstance(value, list | tuple) else value

    @model_validator(mode="after")
    def _keys_apply(self) -> "Update":
        for name, owner in (("level", "ellipsoid"), ("alpha", "alpha-cut")):
            if self.set != owner and getattr(self, name) != type(self).model_fields[name].default:
                raise ValueError(f"'{name}' does not apply to set {self.set}. Remove it, or use `set: {owner}`")
        return self

    @classmethod
    def __get_pydantic_json_schema__(cls, schema: Any, handler: Any) -> Any:
        section = handler(schema)
        return {"anyOf": [handler.resolve_ref_schema(section)["properties"]["steps"], section]}
