(** The functions of one argument to which all others are reduced, with bounds on their values
    and on their slopes. *)

From Coq Require Import Floats Reals Lra.
From Coquelicot Require Import Coquelicot.
From ClrtCert Require Import Intervals.
Open Scope R_scope.

Local Transparent has.

Inductive basic := Inverse | Root | Exponential | Logarithm | Sine | Cosine | Arctangent | Logistic | Ramp.

Definition basic_value (f : basic) (x : R) : R :=
  match f with
  | Inverse => / x
  | Root => sqrt x
  | Exponential => exp x
  | Logarithm => ln x
  | Sine => sin x
  | Cosine => cos x
  | Arctangent => atan x
  | Logistic => / (1 + exp (- x))
  | Ramp => Rmax x 0
  end.

(** * Values *)

Definition ramp_range (a : interval) : interval :=
  if is_positive a then a
  else if is_positive (- a) then zero
  else meet (zero_to_one * absolute a) (hull zero a).

Definition basic_range (f : basic) (a : interval) : interval :=
  match f with
  | Inverse => / a
  | Root => I.sqrt precision a
  | Exponential => I.exp precision a
  | Logarithm => I.ln precision a
  | Sine => I.sin precision a
  | Cosine => I.cos precision a
  | Arctangent => I.atan precision a
  | Logistic => / (one + I.exp precision (- a))
  | Ramp => ramp_range a
  end%I.

Lemma ramp_range_sound a x : has a x -> has (ramp_range a) (Rmax x 0).
Proof.
  intros Has_x. unfold ramp_range.
  destruct (is_positive a) eqn:Positive; [|destruct (is_positive (- a)) eqn:Negative].
  - apply is_positive_sound with (x := x) in Positive; [|easy]. now rewrite Rmax_left by lra.
  - apply is_positive_sound with (x := - x) in Negative; [|enclose].
    rewrite Rmax_right by lra. enclose.
  - unfold Rmax. destruct Rle_dec; apply has_meet.
    + apply (has_equal _ (0 * Rabs x)); [|ring]. auto with intervals real.
    + apply has_either. left. apply has_zero.
    + apply (has_equal _ (1 * Rabs x)); [auto with intervals real | rewrite Rabs_right; lra].
    + apply (has_hull _ _ 0 x); [enclose | easy | lra].
Qed.

Lemma basic_range_sound f a x : has a x -> has (basic_range f a) (basic_value f x).
Proof.
  intros Has_x. destruct f; cbn [basic_range basic_value].
  - enclose.
  - now apply J.sqrt_correct.
  - now apply J.exp_correct.
  - now apply J.ln_correct.
  - now apply J.sin_correct.
  - now apply J.cos_correct.
  - now apply J.atan_correct.
  - now apply has_inverse, has_sum, J.exp_correct, has_opposite; [apply has_one|].
  - now apply ramp_range_sound.
Qed.

Local Opaque has.

(** * Slopes *)

(** This tells whether the function is smooth throughout an interval. *)
Definition is_smooth (f : basic) (a : interval) : bool :=
  match f with
  | Inverse => is_positive (absolute a)
  | Root | Logarithm => is_positive a
  | Ramp => false
  | _ => true
  end.

Definition derivative_range (f : basic) (a : interval) : interval :=
  match f with
  | Inverse => - square (/ a)
  | Root => half * / basic_range Root a
  | Exponential => basic_range Exponential a
  | Logarithm => / a
  | Sine => basic_range Cosine a
  | Cosine => - basic_range Sine a
  | Arctangent => / (one + square a)
  | Logistic => half * half - square (basic_range Logistic a - half)
  | Ramp => everything
  end%I.

Lemma has_derivative f a x :
  is_smooth f a = true -> has a x ->
  exists slope, is_derive (basic_value f) x slope /\ has (derivative_range f a) slope.
Proof.
  intros Smooth Has_x. pose proof (fun g => basic_range_sound g a x Has_x) as Values.
  destruct f; cbn [is_smooth derivative_range] in *; try discriminate.
  - apply is_positive_sound with (x := Rabs x) in Smooth; [|enclose].
    assert (x <> 0) by (intros ->; rewrite Rabs_R0 in Smooth; lra).
    exists (- (/ x * / x)). split; [|enclose]. unfold basic_value. auto_derive; [easy | now field].
  - pose proof (is_positive_sound _ _ Smooth Has_x) as Positive. pose proof (sqrt_lt_R0 _ Positive).
    exists (/ 2 * / basic_value Root x). split; [|enclose].
    unfold basic_value. auto_derive; [easy | field; lra].
  - exists (exp x). split; [apply is_derive_exp | apply (Values Exponential)].
  - exists (/ x). split; [now apply is_derive_ln, (is_positive_sound a) | enclose].
  - exists (cos x). split; [apply is_derive_sin | apply (Values Cosine)].
  - exists (- sin x). split; [apply is_derive_cos | apply has_opposite, (Values Sine)].
  - exists (/ (1 + x * x)). split; [apply is_derive_atan | enclose].
  - pose (gap := basic_value Logistic x - / 2). pose proof (exp_pos (- x)).
    exists (/ 2 * / 2 - gap * gap). split; [|unfold gap; enclose].
    unfold gap, basic_value. auto_derive; [lra | field; lra].
Qed.

(** This bounds the slope of any chord between two points of an interval. *)
Definition slope_range (f : basic) (a : interval) : interval :=
  match f with
  | Ramp => if is_positive a then one else if is_positive (- a) then zero else zero_to_one
  | _ => if is_smooth f a then derivative_range f a else everything
  end.

Definition has_slope (slopes : interval) (f : R -> R) (x y : R) : Prop :=
  exists slope, has slopes slope /\ f x - f y = slope * (x - y).

Lemma any_slope f x y : has_slope everything f x y.
Proof.
  exists ((f x - f y) / (x - y)). split; [enclose|].
  destruct (Req_dec x y) as [->|]; [ring | field; lra].
Qed.

Lemma smooth_slope f a x y :
  is_smooth f a = true -> has a x -> has a y -> has_slope (derivative_range f a) (basic_value f) x y.
Proof.
  intros Smooth Has_x Has_y.
  assert (Between : forall z, Rmin y x <= z <= Rmax y x ->
    is_derive (basic_value f) z (Derive (basic_value f) z) /\
    has (derivative_range f a) (Derive (basic_value f) z)).
  { intros z Inside. destruct (has_derivative f a z Smooth) as (slope & Derivative & Has_slope).
    - apply (has_between a (Rmin y x) (Rmax y x)); [now apply Rmin_case | now apply Rmax_case | easy].
    - now rewrite (is_derive_unique _ _ _ Derivative). }
  destruct (MVT_gen (basic_value f) y x (Derive (basic_value f))) as (z & Inside & Mean).
  - intros z Inside. apply Between. lra.
  - intros z Inside. apply continuity_pt_filterlim, (ex_derive_continuous (basic_value f)).
    eexists. now apply Between.
  - eexists. split; [apply (Between z Inside) | exact Mean].
Qed.

Lemma ramp_slope a x y : has a x -> has a y -> has_slope (slope_range Ramp a) (basic_value Ramp) x y.
Proof.
  intros Has_x Has_y. unfold slope_range, has_slope, basic_value.
  destruct (is_positive a) eqn:Positive; [|destruct (is_positive (- a)) eqn:Negative].
  - exists 1. split; [enclose|].
    rewrite !Rmax_left by now apply Rlt_le, (is_positive_sound a). ring.
  - assert (0 < - x /\ 0 < - y) by (split; apply (is_positive_sound _ _ Negative); enclose).
    exists 0. split; [enclose|]. rewrite !Rmax_right by lra. ring.
  - destruct (Req_dec x y) as [->|Apart].
    + exists 0. split; [apply has_zero_to_one; lra | ring].
    + pose (slope := (Rmax x 0 - Rmax y 0) / (x - y)).
      assert (Chord : Rmax x 0 - Rmax y 0 = slope * (x - y)) by (unfold slope; field; lra).
      exists slope. split; [|easy]. apply has_zero_to_one. clearbody slope.
      revert Chord. unfold Rmax. destruct (Rlt_dec x y); repeat destruct Rle_dec; nra.
Qed.

Theorem slope_range_sound f a x y :
  has a x -> has a y -> has_slope (slope_range f a) (basic_value f) x y.
Proof.
  intros Has_x Has_y.
  assert (Others : has_slope (if is_smooth f a then derivative_range f a else everything)
                             (basic_value f) x y).
  { destruct (is_smooth f a) eqn:Smooth; [now apply smooth_slope | apply any_slope]. }
  destruct f; try exact Others. now apply ramp_slope.
Qed.
