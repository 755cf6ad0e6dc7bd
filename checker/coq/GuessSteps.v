(** The control of the steps' lengths, and the notes for the report of a trial.

    Nothing here is proved. Any lengths are sound. *)

From Coq Require Import Floats ZArith QArith List.
From ClrtCert Require Import Intervals Polynomials Paths GuessPaths GuessShapes.
Import ListNotations.
Open Scope float_scope.

(** A plan gives these for each cell of the initial set. *)
Record hints := {
  tolerance : float;  (** relative, for the terms of polynomials, where the set is widest *)
  least_spread : float;  (** a set that is narrower than this part of its widths counts as that *)
  widths : list float;  (** about how wide each variable gets *)
  step_error : float;  (** the part of that width which one step may lose *)
  feedback : float;  (** by what part the error of a step may grow within it *)
  term_limit : float  (** for one path *)
}.

Record notes := {
  now : float;
  next_length : float;
  steps : float;
  most_terms : float;
  worst_error : float;  (** as a part of the width *)
  blame : list float  (** for each axis of the start *)
}.

Definition first_notes (begin duration : float) : notes :=
  {| now := begin; next_length := duration / 64; steps := 0; most_terms := 0; worst_error := 0; blame := [] |}.

(** * The end of a step, as a part of its phase *)

Definition grid : positive := 2 ^ 40.

(** The rest of the phase is divided into equal steps. *)
Definition guess_end (seen : notes) (duration : interval) (position : Q) : Q :=
  let left := middle (duration * rational (1 - position)) in
  let count := (1 + whole_part (left / next_length seen * 0.9375))%Z in
  let reached := (Qnum position * Zpos grid / Zpos (Qden position))%Z in
  (reached + (Zpos grid - reached) / count) # grid.

(** * The length of the next one *)

Definition greatest (items : list float) : float := fold_left larger items 0.

Definition greatest_ratio (xs ys : list float) : float :=
  greatest (map (fun '(x, y) => x / y) (combine xs ys)).

Fixpoint from_degree (degree : nat) (f : path) : float :=
  match degree, f with
  | O, _ => size f
  | S lower, Horner _ _ b => from_degree lower b
  | _, _ => 0
  end.

(** An error shrinks and grows much as the set does. So a narrow set gets a finer tolerance. *)
Definition step_tolerance (plan : hints) (starts : list path) : float :=
  let spread := greatest_ratio (map (fun x => size x - abs (constant_term x)) starts) (widths plan) in
  larger 0x1p-47 (tolerance plan * larger (least_spread plan) (smaller 1 (2 * spread))).

(** At this degree in time, the terms of a path should have become small. *)
Definition degree_for (accuracy : float) : nat :=
  match Prim2SF accuracy with
  | S754_finite _ _ exponent => Nat.max 3 (Z.to_nat (- (exponent + 53) * 23 / 100))
  | _ => 3
  end.

Section Control.
  Variables (plan : hints) (seen : notes) (length : float).

  Definition with_length (next : float) : notes :=
    {| now := now seen; next_length := next; steps := steps seen; most_terms := most_terms seen;
       worst_error := worst_error seen; blame := blame seen |}.

  Definition after_failure : notes := with_length (length * 0.5).

  Variables (starts motions : list path) (old_errors defects new_errors : list float).

  (** Each of these three is 1 for a step of the right length. *)
  Definition excess_of_terms : float :=
    let accuracy := step_tolerance plan starts in
    greatest_ratio (map (from_degree (degree_for accuracy)) motions)
                   (map (fun '(x, wide) => 32 * accuracy * (size x + wide)) (combine starts (widths plan))).

  Definition excess_of_feedback : float :=
    let without_feedback := 2 * greatest_ratio defects (widths plan) + 0x1p-40 in
    (greatest_ratio new_errors (widths plan) / without_feedback - 1) / feedback plan.

  Definition excess_of_error : float :=
    greatest_ratio new_errors
                   (map (fun '(old, wide) => 0.25 * old + step_error plan * wide) (combine old_errors (widths plan))).

  Definition is_too_long : bool := 3 <? excess_of_error.

  Definition after_success (n : nat) : notes :=
    let root := PrimFloat.sqrt in
    let excess := greatest [0.625; root (root (root excess_of_terms)); excess_of_feedback; root excess_of_error] in
    let proposed := length / smaller excess 3 in
    let gained := map (fun '(motion, wide) => map (fun weight => weight / wide) (skipn (S n) (weights motion)))
                      (combine motions (widths plan)) in
    {| now := now seen + length;
       next_length := if (excess <=? 1) || (length <? 0x1p-20 * next_length seen)
                      then larger proposed (next_length seen) else proposed;
       steps := steps seen + 1;
       most_terms := larger (most_terms seen) (greatest (map terms motions));
       worst_error := larger (worst_error seen) (greatest_ratio old_errors (widths plan));
       blame := fold_left added gained (blame seen) |}.
End Control.

(** A run is given up once its error is much wider than the set should be, or its paths are too
    large. *)
Definition is_hopeless (plan : hints) (seen : notes) (duration : interval) : bool :=
  (2 <? worst_error seen) || (term_limit plan <? most_terms seen) || (next_length seen <? 0x1p-30 * middle duration).

(** * The radius within which the error of a step is assumed to be *)

Fixpoint guess_radii (tries : nat) (needed : list float -> list float) (radii : list float) : list float :=
  match tries with
  | O => radii
  | S tries =>
      let bounds := needed radii in
      if greatest_ratio bounds radii <? 0.984375 then radii
      else guess_radii tries needed (map (fun bound => 1.125 * bound) bounds)
  end.
