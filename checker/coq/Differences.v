(** This arithmetic bounds the difference of an expression's values at two points. So no
    Jacobian is needed, and a function may have kinks.

    The difference is given as a multiple of a unit that need not be known. *)

From Coq Require Import Reals List.
From ClrtCert Require Import Vectors Intervals Functions Expressions Arithmetic Evaluation.
Open Scope R_scope.

Record pair_bound := { both : interval; gap : interval }.

Definition differences : arithmetic pair_bound := {|
  constant c := {| both := c; gap := zero |};
  unknown := {| both := everything; gap := everything |};
  plus a b := {| both := both a + both b; gap := gap a + gap b |};
  times a b := {| both := both a * both b; gap := gap a * both b + both a * gap b |};
  applied f a := {| both := basic_range f (both a); gap := slope_range f (both a) * gap a |};
  extent := both;
  has_series := false
|}.

Definition bounds_pair (unit : R) (a : pair_bound) (x x' : R) : Prop :=
  has (both a) x /\ has (both a) x' /\ has (gap a) ((x - x') / unit).

Lemma differences_sound unit : is_sound differences (bounds_pair unit).
Proof.
  unfold bounds_pair, Rdiv. split; cbn [differences constant unknown plus times applied extent both gap].
  - intros c x Has_x. conjuncts; try easy. enclose_as 0.
  - intros x x'. conjuncts; enclose.
  - intros a b x x' y y' (? & ? & ?) (? & ? & ?). conjuncts; try enclose.
    enclose_as ((x - x') * / unit + (y - y') * / unit).
  - intros a b x x' y y' (? & ? & ?) (? & ? & ?). conjuncts; try enclose.
    enclose_as ((x - x') * / unit * y + x' * ((y - y') * / unit)).
  - intros f a x x' (Has_x & Has_x' & Has_gap). conjuncts; try now apply basic_range_sound.
    destruct (slope_range_sound f _ _ _ Has_x Has_x') as (slope & Has_slope & ->).
    enclose_as (slope * ((x - x') * / unit)).
  - tauto.
Qed.

Theorem gap_sound unit code environment xs xs' i :
  Forall3 (bounds_pair unit) environment xs xs' ->
  has (gap (entry differences (evaluate differences code environment) i))
      ((result code xs i - result code xs' i) / unit).
Proof.
  intros All. pose proof (differences_sound unit) as Sound.
  now apply (entry_sound _ _ Sound), evaluate_sound.
Qed.
