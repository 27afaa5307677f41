"""The model: its fields, its clock and its planet. What needs MPI and PETSc is imported only once they have started."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pymoist.errors import BlowUp, InputError
from pymoist.experiment.description import Experiment, Time, check_seconds, require_experiment
from pymoist.experiment.plan import Plan
from pymoist.parallel import startup
from pymoist.parallel.option_words import option_words
from pymoist.parallel.profiling import staged
from pymoist.reporting.log import Log
from pymoist.timing import timed

if TYPE_CHECKING:
    import xarray
    from mpi4py import MPI
    from numpy.typing import ArrayLike
    from petsc4py import PETSc

    from pymoist.dynamics.step import StepReport
    from pymoist.experiment.fields import Registry
    from pymoist.mesh import Planet
    from pymoist.model.access import Access
    from pymoist.model.discrete import Discrete
    from pymoist.model.start import Start
    from pymoist.output.sampler import Sampler


class Model:
    """An experiment that is set up in memory, to be stepped, inspected and changed by hand.

    It writes no files; give it to `run` for that. Under mpiexec, every MPI rank makes the same calls.

    `model[name]` is a copy of one field on this rank, as an xarray DataArray at the field's own nodes. The names are
    those of `fields`, and "theta_d", "T", "p" and "theta_e". `model[name] = values` sets any of these but the last
    three, from such an array, a number, a table of [height, value] rows or a function of the coordinates. Only that
    field changes, so added heat raises the pressure. `copy.copy(model)` makes an independent twin.

    Args:
        experiment: the `Experiment`, which is set up at its initial state.
        comm: the MPI communicator of the ranks that take part. By default all do.
        petsc_options: options for PETSc as on a command line, such as "-ksp_monitor".

    Raises:
        InputError: the experiment was refused.

    Example:
        >>> from pymoist.cases import dry_bubble
        >>> model = pm.Model(dry_bubble(cells=(20, 10)))
        >>> model["u"] = lambda z: z / 1e3  # a shear of 1 m/s per km
        >>> model.advance(10.0)
        >>> bool(model["w"].max() > 0)
        True
    """

    def __init__(
        self, experiment: Experiment, comm: MPI.Intracomm | None = None, *, petsc_options: str | Sequence[str] = ()
    ) -> None:
        require_experiment("Model", experiment)
        self._petsc_options, comm = option_words(petsc_options), startup.communicator(comm)
        from pymoist.parallel.failure import Guard, guard_script

        guard_script(comm)
        with Guard(comm), startup.petsc_options(self._petsc_options, comm), startup.one_blas_thread():
            from pymoist.model.memory import check_memory

            startup.check_ranks(comm, collect=False)
            check_memory(experiment, comm)
            self._set_up(experiment, comm)
        self._tell(Log(comm.rank, quiet=True))

    @property
    def experiment(self) -> Experiment:
        """The `Experiment` from which the model was made."""
        return self._experiment

    @property
    def planet(self) -> Planet:
        """The `Planet` in force, with a sphere's own radius and rotation."""
        return self._experiment.mesh.planet

    @property
    def fields(self) -> Registry:
        """A mapping from the name of each of the model's fields to its `role`, `units` and `long_name`."""
        return self._state.registry

    @property
    def time(self) -> float:
        """The model time, in seconds."""
        return self._state.time

    @property
    def steps(self) -> int:
        """The number of steps taken since time 0."""
        return self._tally.step

    @property
    def dt(self) -> float:
        """The length of a step in seconds. With dt="auto", it is that of the last step."""
        return self._stepper.dt

    def step(self) -> None:
        """Take one time step, the same that `run` would take next.

        Raises:
            RunError: the step failed, and the model is as it was before.

        Example:
            >>> from pymoist.cases import dry_bubble
            >>> model = pm.Model(dry_bubble(cells=(20, 10)))
            >>> model.step()
            >>> model.steps
            1
        """
        self._step_by_hand()

    def advance(self, duration: Time) -> None:
        """Step on for a given time, which may pass the experiment's end.

        Args:
            duration: in seconds or as text such as "10min". Fixed steps stop at the first that reaches this time, and
                dt="auto" lands on it exactly.

        Example:
            >>> from pymoist.cases import dry_bubble
            >>> model = pm.Model(dry_bubble(cells=(20, 10)))
            >>> model.advance("5s")
            >>> model.time
            5.0
        """
        seconds = check_seconds("the time to advance by", duration, zero=True)
        stop = self._tally.tick + self._plan.clock.ticks_in(seconds)
        while self._tally.tick < stop:
            self._step_by_hand(stop)

    def to_xarray(self, variables: Sequence[str] | None = None) -> xarray.Dataset:
        """The present state at the output points, as in a record of fields.nc.

        Every MPI rank gets the whole domain, and needs the memory for it.

        Args:
            variables: the names of the variables, which may include derived ones such as "vorticity". By default they
                are those of the experiment's fields.nc.

        Returns:
            An xarray Dataset, which is a copy.

        Example:
            >>> from pymoist.cases import dry_bubble
            >>> model = pm.Model(dry_bubble(cells=(20, 10)))
            >>> model.to_xarray(["w", "T"]).w.dims
            ('z', 'x')
        """
        from pymoist.output.snapshot import gathered

        if isinstance(variables, str):
            variables = [variables]
        with self._by_hand(), staged("Output"):
            self._state.exchange()
            names = self._sampler.choose(variables or self._experiment.variables)
            return gathered(self._sampler, names, self.time, self._experiment.date)

    def __getitem__(self, name: str) -> xarray.DataArray:
        """A copy of a field at this rank's own nodes, with their coordinates. The wind is the true one.

        This alone may be done by some ranks without the others.
        """
        return self._access.read(name)

    def __setitem__(self, name: str, values: Any) -> None:
        """Set a field from such an array, a number, a table of heights or a function of the coordinates."""
        self._access.write(name, values)

    def __setattr__(self, name: str, value: Any) -> None:
        """A field that was set as an attribute would be ignored."""
        if "_state" in self.__dict__ and name in (*self._state, "theta_d"):
            raise InputError(f'set a field as model["{name}"] = values, and not as an attribute')
        super().__setattr__(name, value)

    def __getstate__(self) -> None:
        raise TypeError("a Model cannot be pickled; copy.copy makes a twin, and pymoist.run writes a checkpoint")

    def to_vector(self) -> PETSc.Vec:
        """The unknowns of the velocity (m/s), rho_d (kg/m3) and theta_vd (K), as one vector.

        The velocities through walls, the ground and the lid are fixed, and are left out. `unknowns` describes each
        entry.

        Returns:
            A new PETSc Vec, of whole values and not of departures from the background.

        Example:
            >>> from pymoist.cases import dry_bubble
            >>> model = pm.Model(dry_bubble(cells=(20, 10)))
            >>> departure = model.to_vector().array - model.unknowns().reference
        """
        return self._discrete.to_vector()

    def from_vector(self, x: PETSc.Vec | ArrayLike) -> None:
        """Set the velocity, rho_d and theta_vd from a vector. No other field changes.

        Args:
            x: a PETSc Vec like that of `to_vector`, or an array of this MPI rank's entries.

        Example:
            >>> from pymoist.cases import dry_bubble
            >>> model = pm.Model(dry_bubble(cells=(20, 10)))
            >>> model.from_vector(model.unknowns().reference)  # removes the bubble
        """
        self._discrete.from_vector(x)
        self.__dict__.pop("_access", None)  # which remembers the wind from before it last set one
        self._tell(Log(self._comm.rank, quiet=True))

    def unknowns(self) -> xarray.Dataset:
        """Describe this MPI rank's entries of the vector that `to_vector` returns.

        Returns:
            An xarray Dataset with each entry's `field`, its coordinates, and its `reference` value in the background at
            rest.

        Example:
            >>> from pymoist.cases import dry_bubble
            >>> model = pm.Model(dry_bubble(cells=(20, 10)))
            >>> int((model.unknowns().field == "rho_d").sum())  # one in each cell
            200
        """
        return self._discrete.unknowns()

    def mass_matrix(self) -> PETSc.Mat:
        """The finite-element mass matrix M, for the vectors of `to_vector`.

        The product x . M x is the integral of u^2 + v^2 + w^2 + rho_d^2 + theta_vd^2 over the domain.

        Returns:
            A new sparse PETSc Mat, which is symmetric and positive definite.

        Example:
            >>> from pymoist.cases import dry_bubble
            >>> model = pm.Model(dry_bubble(cells=(20, 10)))
            >>> x = model.to_vector()
            >>> norm_squared = x.dot(model.mass_matrix() * x)
        """
        return self._discrete.mass_matrix()

    def linear_operator(self) -> PETSc.Mat:
        """The matrix L of the discrete equations, linearised about the background at rest.

        Small departures x obey M dx/dt = L x, where M is the `mass_matrix`. The eigenvalues of the pair are the growth
        rates and frequencies of the model's waves, in 1/s.

        Returns:
            A new sparse PETSc Mat, which depends on neither the time step nor the present state.

        Example:
            >>> from pymoist.cases import dry_bubble
            >>> model = pm.Model(dry_bubble(cells=(20, 10)))
            >>> from scipy.sparse import csr_matrix
            >>> matrix = model.linear_operator()
            >>> L = csr_matrix(matrix.getValuesCSR()[::-1], matrix.getSize())  # on one rank
        """
        matrix = self._discrete.linear_operator()
        self._tell(Log(self._comm.rank, quiet=True))
        return matrix

    def __deepcopy__(self, memo: object = None) -> Model:
        """A model that goes on by itself, and to the last bit as this one would."""
        from pymoist.model.start import copied

        twin, stepper = Model.__new__(Model), self._stepper
        twin._petsc_options, twin._long_steps_told = self._petsc_options, self._long_steps_told
        with self._by_hand(), staged("Set-up"):
            twin._assemble(self._experiment, self._comm, copied(stepper, self._tally), fixed=False)
            twin._stepper.follow(stepper)
        for name, array in twin._swaths.arrays.items():
            array.set_dofs(self._swaths.arrays[name].dofs())
        twin._stepper.notices.clear()
        twin._options = self._options
        return twin

    __copy__ = __deepcopy__

    def __iter__(self) -> Iterator[str]:
        return iter(self.fields)

    def __repr__(self) -> str:
        experiment = self._experiment
        return (
            f"<Model {experiment.name!r}: {experiment.mesh.counted} at degree {experiment.degree}, "
            f"t = {self.time:.10g} s; {', '.join(self.fields)}>"
        )

    # What follows is for `running`.

    @staged("Set-up")
    def _set_up(self, experiment: Experiment, comm: MPI.Intracomm, checkpoint: Path | None = None) -> None:
        """Collective: begin the experiment, or go on from one of its own checkpoints."""
        from pymoist.model import start
        from pymoist.reporting import notices

        told = list(notices.about_settings(experiment))
        begun = start.restarted(experiment, comm, checkpoint) if checkpoint else start.begun(experiment, comm)
        self._assemble(experiment, comm, begun, fixed=not checkpoint)
        self._stepper.notices[:0], self._long_steps_told = told, False

    def _assemble(self, experiment: Experiment, comm: MPI.Intracomm, begun: Start, fixed: bool) -> None:
        """Collective. If `fixed`, a step that the user gave is refused where a process cannot take it."""
        from pymoist.dynamics.step import Stepper
        from pymoist.dynamics.trial import try_options
        from pymoist.initial.state import level_background
        from pymoist.model.controller import StepController
        from pymoist.model.options import OptionsInForce, of_the_method
        from pymoist.output.swaths import Swaths
        from pymoist.reporting import notices, stability

        state, reference, tally = begun.state, begun.reference.compacted(), begun.tally
        plan = Plan(experiment, None, tally.first_time, tally.first_step)
        state.time = plan.clock.time(tally.tick)
        controller = StepController(experiment, plan, reference) if plan.automatic else None
        tally.dt = (tally.dt or controller.first) if controller else 0.0
        told = begun.notices + (controller.notices if controller else [])
        told += stability.about_slow_growth(experiment, reference, controller.longest if controller else experiment.dt)
        told += stability.about_inversions(experiment, reference)
        if begun.stored is None:
            told += notices.about_start(experiment, reference)
        make_stepper = partial(
            Stepper,
            reference=reference,
            dt=tally.dt or experiment.dt,
            scheme=experiment.scheme,
            coriolis=experiment.coriolis,
            sponge=experiment.sponge,
            prescribed_wind=experiment.prescribed_wind,
            linearised=begun.linearised,
            level=level_background(experiment.atmosphere, reference),
        )
        told += try_options(state, make_stepper)
        before, tally.petsc_options = tally.petsc_options, of_the_method()
        if begun.stored and before != (now := tally.petsc_options):
            told.append(f"the solvers' PETSc options were {before or 'none'}, and are now {now or 'none'}")
        drive = None
        if experiment.boundaries or experiment.digital_filter:
            from pymoist.model import weather

            drive = weather.drive_of(experiment, reference)
            if experiment.digital_filter and fixed and not begun.stored:
                weather.filtered(experiment, state, reference, drive, make_stepper)
        stepper = make_stepper(state, physics=experiment.physics, date=experiment.date, drive=drive)
        stepper.processes.prepare(stepper.dt, fixed=fixed and not controller)
        self._swaths = Swaths(experiment, state, lambda: (stepper.dt, stepper.before))
        told += begun.recall_swaths(self._swaths)
        begun.recall(stepper)
        stepper.notices[:0] = told
        for name in ("_sampler", "_access", "_discrete"):
            self.__dict__.pop(name, None)
        self._experiment, self._comm, self._state, self._stepper = experiment, comm, state, stepper
        self._tally, self._plan, self._controller = tally, plan, controller
        self._threads, self._stored = startup.blas_threads(), begun.stored
        self._options = OptionsInForce(comm)

    @cached_property
    def _sampler(self) -> Sampler:
        from pymoist.output.sampler import Sampler

        stepper, own, coriolis = self._stepper, self._experiment.diagnostics, self._experiment.coriolis
        swaths = self._swaths.variables
        return Sampler(self._state, own, stepper.reference, lambda: (stepper.dt, stepper.before), coriolis, swaths)

    @cached_property
    def _access(self) -> Access:
        from pymoist.model.access import Access

        return Access(self._stepper)

    @cached_property
    def _discrete(self) -> Discrete:
        from pymoist.model.discrete import Discrete

        return Discrete(self._experiment, self._stepper)

    def _step_by_hand(self, stop: int | None = None) -> None:
        with self._by_hand(), staged("Stepping"):
            self._step(Log(self._comm.rank, quiet=True), stop)
            self._state.domain.exchange(fluxes=self._state.velocity)  # so that one rank alone can read the wind

    @contextmanager
    def _by_hand(self) -> Iterator[None]:
        """As within a run. Ctrl-C waits for the end of the block, so that it never leaves half a step."""
        with ExitStack() as stack:
            if self._petsc_options:
                stack.enter_context(startup.petsc_options(self._petsc_options, self._comm))
            stack.enter_context(startup.one_blas_thread(self._threads))
            stack.enter_context(startup.uninterrupted())
            yield

    def _begin_here(self) -> None:
        """Count the present as the start of a run."""
        if self._tally.tick > self._plan.last:
            end = self._experiment.end
            raise InputError(
                f"the model is at {self.time:.10g} s, past its experiment's end of {end:.10g} s; "
                "make the Model from an experiment with a later end"
            )
        self._tally.first_time, self._tally.first_step = self.time, self.steps
        self._tally.initial_budgets, self._tally.initial_energies, self._stored = {}, {}, None

    @staged("Stepping")
    def _step(
        self,
        log: Log,
        stop: int | None = None,
        before_landing: Callable[[], None] | None = None,
        before_try: Callable[[int, int], None] | None = None,
    ) -> None:
        """Collective. A chosen step goes no further than the tick `stop`, or than the end.

        `before_landing` is called before one that is fitted to the end, and that a longer run would so not take.
        `before_try` is given the number of the step and the tick at which it is to end.
        """
        tally, stepper = self._tally, self._stepper
        if self._controller:
            self._controller.begin()
        while True:
            tick = self._choose(stop, before_landing)
            if (every := self._experiment.scheme.relinearise) and tally.step and tally.step % every == 0:
                stepper.relinearise()
            if before_try:
                before_try(tally.step + 1, tick)
            try:
                report = stepper.step(self._plan.clock.time(tick))
                break
            except BlowUp as error:
                if not (self._controller and self._controller.may_retry(stepper, error)):
                    error.moment = moment(tally.step + 1, self._plan.clock.time(tick))
                    raise
        self._swaths.follow()
        self._about_step(report)
        tally.add(report, tick)
        self._tell(log)

    def _choose(self, stop: int | None, before_landing: Callable[[], None] | None) -> int:
        """The tick at which the next step ends. The stepper is given its length."""
        now, last = self._tally.tick, self._plan.last
        if self._controller is None:
            return now + 1
        with timed("choosing the step"):
            dt, tick = self._controller.choose(self._stepper, now, None if stop == last else stop)
        if now < last != tick and tick + (tick - now) // 100 > last and (stop or last) >= last:
            if before_landing:
                before_landing()
            dt, tick = self._plan.clock.duration(last - now), last
        with timed("choosing the step"):
            self._stepper.set_step(dt)
        self._tally.dt = dt
        return tick

    def _about_step(self, report: StepReport) -> None:
        from pymoist.reporting.stability import about_long_steps

        self._stepper.notices += self._options.settle(self._stepper.solver_name)
        found = []
        if report.substeps > self._tally.most_substeps and not self._controller:
            found.append(
                f"the Courant number is {report.courant:.2f}, so transport sub-cycles, in {report.substeps} sub-steps"
            )
        if not self._long_steps_told and (long := about_long_steps(self._experiment, report.bulk_substeps)):
            found.append(long)
            self._long_steps_told = True
        self._stepper.notices += [f"at {moment(self.steps + 1, self.time)} {text}" for text in found]

    def _tell(self, log: Log) -> None:
        while self._stepper.notices:
            log.notice(self._stepper.notices.pop(0))


def moment(step: int, time: float) -> str:
    return f"step {step} (t = {time:.10g} s)"
