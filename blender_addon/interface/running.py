"""How every operator runs: blocking from a script, and from the interface in a worker process that Esc ends."""

from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

import bpy

from ..solving.jobs import Job, WorkerDidNotStart, is_running
from . import last_result, redo, status_bar, view, wheels
from .layout import draw_options
from .settings import GROUPS, SceneSettings, default_options, option_names, stated_options

_POLL_SECONDS = 0.1
# The core's options that an operator has under another name.
_PROPERTIES = {
    "alpha": ("mask",),
    "space": ("map_space", "space"),
    "prior_kind": ("depth_kind",),
    "max_faces": ("emboss_faces",),
}


class SolvingOperator:
    """Subclasses inherit from their option groups, and name their function in `plans`."""

    bl_options: ClassVar[set[str]] = {"REGISTER", "UNDO"}
    groups: ClassVar[tuple[type, ...]] = ()
    plan_name: ClassVar[str]
    # The name under which the sidebar keeps this tool's Relief setting.
    relief_switch: ClassVar[str] = "relief"
    adds_object: ClassVar[bool] = True
    starts_in_edit_mode: ClassVar[bool] = False
    from_interface = False
    _job: Job | None = None

    def __init_subclass__(cls, **settings: Any) -> None:
        super().__init_subclass__(**settings)
        cls.groups = tuple(base for base in cls.__bases__ if base in GROUPS) or cls.groups

    @classmethod
    def poll(cls: Any, context: Any) -> bool:
        if is_running():
            cls.poll_message_set("Wait for the running solve, or press Esc to cancel it")
            return False
        if cls.adds_object and context.mode not in ("OBJECT", "EDIT_MESH")[: 1 + cls.starts_in_edit_mode]:
            cls.poll_message_set("Switch to Object Mode")
            return False
        return True

    def draw(self: Any, context: Any) -> None:
        draw_options(self.layout, self, self.plan_name, self.groups)

    def invoke(self: Any, context: Any, event: Any) -> set[str]:
        self.from_interface = True
        return self.execute(context)

    def execute(self: Any, context: Any) -> set[str]:
        # The redo panel calls this again, and that call cannot be modal.
        modal = self.from_interface and context.window is not None
        self.from_interface = False
        return self._reporting(lambda: self._start(context, modal))

    def modal(self: Any, context: Any, event: Any) -> set[str]:
        if (event.type == "ESC" and event.value == "PRESS") or self._job.stopped:
            self.cancel(context)
            self.report({"WARNING"}, "Cancelled")
            return {"CANCELLED"}
        if event.type != "TIMER":
            return {"PASS_THROUGH"}
        if not self._job.done:
            status_bar.show(context, self.bl_label, self._job.fraction)
            return {"PASS_THROUGH"}
        self._clear_status(context)
        return self._reporting(lambda: self._collect(context))

    def cancel(self: Any, context: Any) -> None:
        # Dismissing the file browser comes here too, before anything has started.
        if self._job is not None:
            self._job.stop()
            self._clear_status(context)

    def keywords(self: Any) -> dict[str, Any]:
        """Those that would call this operator again as it is."""
        sources = {name: getattr(self, name) for name in ("image", "filepath") if hasattr(self, name)}
        return stated_options(self, *self.groups) | sources

    def make_plan(self: Any, context: Any, by_hand: bool = False) -> Any:
        """Its work also collects the notes and warnings of reading and solving."""
        from .. import plans
        from ..solving import wording

        call = {"image": "", "filepath": "", "by_hand": by_hand, "is_redo": self.options.is_repeat}
        values = default_options() | call | self.keywords()
        with wording.listening(self._labels()) as early:
            plan = getattr(plans, self.plan_name)(context, values)
        return plan._replace(work=partial(wording.with_notices, plan.work, self._labels(), early))

    def _labels(self: Any) -> dict[str, str]:
        """What the panel calls each of the core's options."""
        labels = {name: SceneSettings.bl_rna.properties[name].name for name in option_names(*self.groups)}
        return labels | {name: labels[each] for name, own in _PROPERTIES.items() for each in own if each in labels}

    def begin_modal(self: Any, context: Any, plan: Any) -> None:
        self._plan = plan
        self._job = Job(plan.work)
        self._timer = context.window_manager.event_timer_add(_POLL_SECONDS, window=context.window)
        status_bar.show(context, self.bl_label, 0)

    def _start(self: Any, context: Any, modal: bool) -> set[str]:
        plan = (modal and redo.postponed_plan(self)) or self.make_plan(context, modal)
        redo.forget()
        if self.options.is_repeat and not modal and not bpy.app.background:
            return self._redo(context, plan)
        if not modal:
            return self._finish(context, plan, plan.work(None))
        try:
            self.begin_modal(context, plan)
        except WorkerDidNotStart as cause:
            return self._solve_without_worker(context, plan, cause)
        context.window_manager.modal_handler_add(self)
        return {"RUNNING_MODAL"}

    def _redo(self: Any, context: Any, plan: Any) -> set[str]:
        from ..core import sg

        try:
            outcome = plan.work(redo.short_of_patience())
        except sg.Cancelled:
            redo.postpone(self, plan)
            return {"FINISHED"}
        return self._finish(context, plan, outcome)

    def _collect(self: Any, context: Any) -> set[str]:
        try:
            outcome = self._job.result()
        except WorkerDidNotStart as cause:
            return self._solve_without_worker(context, self._plan, cause)
        return self._finish(context, self._plan, outcome)

    def _solve_without_worker(self: Any, context: Any, plan: Any, cause: Exception) -> set[str]:
        status = self._finish(context, plan, plan.work(None))
        self.report({"WARNING"}, f"Solved without a progress bar, because the solver's process did not start: {cause}")
        return status

    def _finish(self: Any, context: Any, plan: Any, outcome: Any) -> set[str]:
        # The user may have entered another mode during the solve. Leaving it keeps their edits.
        if self.adds_object and context.mode != "OBJECT":
            bpy.ops.object.mode_set(mode="OBJECT")
        from ..solving.wording import offered

        solved, said = outcome
        lines = [offered(each) for each in (*plan.finish(context, solved), *dict.fromkeys(said.notes))]
        warnings = [offered(each) for each in dict.fromkeys(said.warnings)]
        last_result.keep(self.plan_name, lines, warnings)
        if self.adds_object and self._job is not None:
            view.show_if_tiny(context)
        # Blender keeps the operator for redo, which would keep the pixels too.
        self._plan = self._job = None
        self.report({"INFO"}, "; ".join(line.removesuffix(".") for line in lines))
        for warning in warnings:
            self.report({"WARNING"}, warning)
        return {"FINISHED"}

    def _clear_status(self: Any, context: Any) -> None:
        context.window_manager.event_timer_remove(self._timer)
        status_bar.clear(context)

    def _reporting(self: Any, step: Callable[[], set[str]]) -> set[str]:
        try:
            from ..core import adapters, sg
        except Exception as error:
            # A SciPy that was built for another NumPy fails in many ways.
            self.report({"ERROR"}, wheels.explain(error))
            return {"CANCELLED"}
        try:
            with adapters.on_this_thread():
                return step()
        except (sg.InputError, sg.ConvergenceError, OSError) as error:
            last_result.keep(self.plan_name, [], [str(error)])
            self.report({"ERROR"}, str(error))
        except MemoryError:
            self.report({"ERROR"}, "Out of memory; use a smaller image, a lower Resolution or fewer Faces")
        return {"CANCELLED"}
