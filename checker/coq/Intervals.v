(** Intervals with binary64 ends, from Coq-Interval, and what they say about plain reals. *)

From Coq Require Import Floats Reals QArith Qreals Lra.
From Interval Require Import Xreal Basic Interval Primitive_ops Float_full.
Open Scope R_scope.

Module I := FloatIntervalFull PrimitiveFloat.
Module J := IntervalExt I.

Notation float := PrimFloat.float.
Definition interval := I.type.
Definition precision : I.precision := 53%Z.

Definition has (i : interval) (x : R) : Prop := contains (I.convert i) (Xreal x).

(** The real number that a float stands for. For NaN and the infinities it is 0. *)
Definition real (c : float) : R := proj_val (I.convert_bound c).

(** * Operations *)

(** The most frequent ones are unfolded in advance, which makes them twice as fast. *)
Definition sum : interval -> interval -> interval := Eval cbv in I.add precision.
Definition difference : interval -> interval -> interval := Eval cbv in I.sub precision.
Definition product : interval -> interval -> interval := Eval cbv in I.mul precision.
Definition opposite : interval -> interval := Eval cbv in I.neg.
Definition inverse (a : interval) : interval := I.inv precision a.
Definition square (a : interval) : interval := I.sqr precision a.
Definition absolute (a : interval) : interval := I.abs a.
Definition hull (a b : interval) : interval := I.join a b.
Definition meet (a b : interval) : interval := I.meet a b.

Declare Scope interval_scope.
Delimit Scope interval_scope with I.
Bind Scope interval_scope with interval.
Infix "+" := sum : interval_scope.
Infix "-" := difference : interval_scope.
Infix "*" := product : interval_scope.
Notation "- a" := (opposite a) : interval_scope.
Notation "/ a" := (inverse a) : interval_scope.

Definition point : float -> interval := Eval cbv in I.singleton.
Definition integer (z : Z) : interval := I.fromZ precision z.
Definition rational (q : Q) : interval := (integer (Qnum q) * / integer (Zpos (Qden q)))%I.
Definition everything : interval := I.nai.
Definition zero : interval := I.zero.
Definition one : interval := integer 1.
Definition half : interval := rational (1 # 2).
Definition pi : interval := I.pi precision.
Definition around_zero (radius : float) : interval := hull (- point radius) (point radius).
Definition unit_range : interval := hull (- one) one.
Definition zero_to_one : interval := hull zero one.

Section Soundness.
  Variables (a b : interval) (x y : R).
  Hypotheses (Has_x : has a x) (Has_y : has b y).

  Lemma has_sum : has (a + b) (x + y).
  Proof. exact (J.add_correct precision a b x y Has_x Has_y). Qed.

  Lemma has_difference : has (a - b) (x - y).
  Proof. exact (J.sub_correct precision a b x y Has_x Has_y). Qed.

  Lemma has_product : has (a * b) (x * y).
  Proof. exact (J.mul_correct precision a b x y Has_x Has_y). Qed.

  Lemma has_opposite : has (- a) (- x).
  Proof. exact (J.neg_correct a x Has_x). Qed.

  Lemma has_inverse : has (/ a) (/ x).
  Proof. now apply J.inv_correct. Qed.

  Lemma has_square : has (square a) (x * x).
  Proof. now apply J.sqr_correct. Qed.

  Lemma has_absolute : has (absolute a) (Rabs x).
  Proof. now apply J.abs_correct. Qed.

  Lemma has_hull z : x <= z <= y -> has (hull a b) z.
  Proof. now apply J.join_correct. Qed.

  Lemma has_equal z : x = z -> has a z.
  Proof. now intros <-. Qed.
End Soundness.

Lemma has_meet a b x : has a x -> has b x -> has (meet a b) x.
Proof. apply I.meet_correct. Qed.

Lemma has_either a b x : has a x \/ has b x -> has (hull a b) x.
Proof. apply I.join_correct. Qed.

Lemma has_between a x y z : has a x -> has a y -> x <= z <= y -> has a z.
Proof. intros Has_x Has_y. now apply (contains_connected (I.convert a)). Qed.

Lemma has_point c : has (point c) (real c).
Proof. exact (I.singleton_correct c). Qed.

Lemma has_integer z : has (integer z) (IZR z).
Proof. apply I.fromZ_correct. Qed.

Lemma has_rational q : has (rational q) (Q2R q).
Proof. apply has_product, has_inverse; apply has_integer. Qed.

Lemma has_everything x : has everything x.
Proof. exact Logic.I. Qed.

Lemma has_zero : has zero 0.
Proof. apply J.zero_correct. Qed.

Lemma has_one : has one 1.
Proof. apply has_integer. Qed.

Lemma has_half : has half (/ 2).
Proof. apply (has_equal _ _ (has_rational _)). unfold Q2R. simpl. lra. Qed.

Lemma has_pi : has pi PI.
Proof. apply I.pi_correct. Qed.

Lemma has_around_zero radius x : Rabs x <= real radius -> has (around_zero radius) x.
Proof.
  intros Small. apply (has_hull _ _ _ _ (has_opposite _ _ (has_point _)) (has_point _)).
  now apply Raux.Rabs_le_inv.
Qed.

Lemma has_unit_range x : -1 <= x <= 1 -> has unit_range x.
Proof. exact (has_hull _ _ _ _ (has_opposite _ _ has_one) has_one x). Qed.

Lemma has_zero_to_one x : 0 <= x <= 1 -> has zero_to_one x.
Proof. exact (has_hull _ _ _ _ has_zero has_one x). Qed.

(** * Tests *)

Definition is_positive (a : interval) : bool :=
  match I.sign_strict a with Xgt => true | _ => false end.

Lemma is_positive_sound a x : is_positive a = true -> has a x -> 0 < x.
Proof.
  unfold is_positive. generalize (I.sign_strict_correct a).
  destruct (I.sign_strict a); try discriminate.
  intros Sign _ Has_x. apply (Sign _ Has_x).
Qed.

Definition is_below (a : interval) (limit : float) : bool :=
  is_positive (point limit - absolute a).

Lemma is_below_sound a limit x : is_below a limit = true -> has a x -> Rabs x < real limit.
Proof.
  intros Below Has_x. apply Rminus_gt_0_lt, (is_positive_sound _ _ Below).
  apply has_difference; [apply has_point | now apply has_absolute].
Qed.

(** * Rough figures

    No proof rests on these. They serve to make guesses, which are then tested. *)

Definition lower (a : interval) : float :=
  match a with Float.Ibnd low _ => low | Float.Inan => neg_infinity end.

Definition upper (a : interval) : float :=
  match a with Float.Ibnd _ high => high | Float.Inan => infinity end.

Definition larger (a b : float) : float := if (a <? b)%float then b else a.
Definition smaller (a b : float) : float := if (a <? b)%float then a else b.
Definition magnitude : interval -> float := Eval cbv in fun a => larger (- lower a) (upper a).
Definition middle : interval -> float := Eval cbv in fun a => ((lower a + upper a) * 0.5)%float.
Definition width (a : interval) : float := (upper a - lower a)%float.

(** This rounds down. It is 0 for NaN and the infinities. *)
Definition whole_part (x : float) : Z :=
  match Prim2SF x with
  | S754_finite is_negative digits exponent =>
      Z.shiftl (if is_negative then Zneg digits else Zpos digits) exponent
  | _ => 0%Z
  end.

(** This is a limit that the interval is just below. *)
Definition just_above (a : interval) : float := (magnitude a * 0x1.0001p0 + 0x1p-300)%float.

Global Opaque has real sum difference product opposite inverse square absolute hull meet.
Global Opaque point integer rational everything zero one half pi around_zero unit_range.
Global Opaque zero_to_one is_positive is_below magnitude middle width just_above.

Create HintDb intervals discriminated.
#[export] Hint Resolve has_sum has_difference has_product has_opposite has_inverse has_square
  has_absolute has_point has_integer has_rational has_everything has_zero has_one has_half has_pi
  has_around_zero has_unit_range has_zero_to_one : intervals.

(** This splits a conjunction, and leaves [has] folded. *)
Ltac conjuncts := repeat match goal with |- _ /\ _ => split end.

(** This proves that an interval expression has the value of the like real one. *)
Ltac enclose := solve [auto 16 with intervals].

(** The same, for a value that is equal to the goal's by the laws of a ring or a field. *)
Tactic Notation "enclose_as" constr(value) :=
  apply (has_equal _ value);
  [ repeat match goal with local := _ : R |- _ => subst local end; enclose
  | try solve [ring | field; lra | lra]].
