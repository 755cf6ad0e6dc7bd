(** On an interval, a basic function is a polynomial in the distance from some centre.
    Its coefficients are intervals, and the first one holds the remainder. *)

From Coq Require Import Floats Reals List Lra.
From Interval Require Import Xreal Interval Datatypes Bound_quad Taylor_model_sharp.
From ClrtCert Require Import Intervals Functions.
Import ListNotations.
Open Scope R_scope.

Fixpoint sums_to (coefficients : list interval) (distance value : R) : Prop :=
  match coefficients with
  | [] => value = 0
  | first :: others =>
      exists c inner, has first c /\ sums_to others distance inner /\ value = c + distance * inner
  end.

Definition expands (f : basic) (a : interval) (centre : float) (coefficients : list interval) :=
  forall x, has a x -> sums_to coefficients (x - real centre) (basic_value f x).

Lemma sums_to_line offset slope distance c s value :
  has offset c -> has slope s -> value = c + distance * s -> sums_to [offset; slope] distance value.
Proof. intros Has_c Has_s ->. exists c, s. conjuncts; auto. exists s, 0. now rewrite Rmult_0_r, Rplus_0_r. Qed.

(** * A constant, and a line by the mean value theorem *)

Lemma constant_expands f a centre : expands f a centre [basic_range f a].
Proof.
  intros x Has_x. exists (basic_value f x), 0.
  conjuncts; [now apply basic_range_sound | easy | ring].
Qed.

Definition with_centre (a : interval) (centre : float) : interval := hull a (point centre).

Lemma with_centre_has a centre x : has a x \/ has (point centre) x -> has (with_centre a centre) x.
Proof. apply has_either. Qed.

Definition line (f : basic) (a : interval) (centre : float) : list interval :=
  [basic_range f (point centre); slope_range f (with_centre a centre)].

Lemma line_expands f a centre : expands f a centre (line f a centre).
Proof.
  intros x Has_x.
  destruct (slope_range_sound f (with_centre a centre) x (real centre)) as (slope & Has_slope & Chord);
    auto using with_centre_has, has_point.
  apply (sums_to_line _ _ _ (basic_value f (real centre)) slope); [|easy | lra].
  apply basic_range_sound, has_point.
Qed.

(** * The chord of a ramp

    For a slope s in [0, 1], the ramp less s * x is the greater of (1 - s) * x and -s * x. *)

Definition chord (a : interval) (centre : float) : list interval :=
  let slope := point (upper a / width a) in
  let left := (- slope * a)%I in
  let right := ((one - slope) * a)%I in
  [slope * point centre + ramp_range (hull left right); slope]%I.

Definition is_chord (a : interval) : bool :=
  let slope := point (upper a / width a) in is_positive slope && is_positive (one - slope).

Lemma chord_expands a centre : is_chord a = true -> expands Ramp a centre (chord a centre).
Proof.
  unfold is_chord, chord. generalize (upper a / width a)%float. intros slope.
  intros [Above Below]%andb_prop x Has_x. pose (s := real slope).
  apply is_positive_sound with (x := s) in Above; [|apply has_point].
  apply is_positive_sound with (x := 1 - s) in Below; [|unfold s; enclose].
  pose (gap := Rmax x 0 - s * x).
  apply (sums_to_line _ _ _ (s * real centre + Rmax gap 0) s).
  - apply has_sum, ramp_range_sound, has_either; [unfold s; enclose|].
    unfold gap, s, Rmax. destruct Rle_dec; [left | right].
    + enclose_as (- real slope * x).
    + enclose_as ((1 - real slope) * x).
  - apply has_point.
  - rewrite Rmax_left; unfold gap, basic_value; [ring|]. unfold Rmax. destruct Rle_dec; nra.
Qed.

(** * Taylor series, from Coq-Interval *)

Local Transparent has hull zero.

Module Coefficients := SeqPolyInt I.
Module Bounds := PolyBoundHornerQuad I Coefficients.
Module Taylor := TaylorModel I Coefficients Bounds.

Definition order : nat := 20.

Definition with_remainder (model : rpa) : list interval :=
  (Coefficients.nth (approx model) 0 + error model)%I :: tl (approx model).

Lemma horner_sums_to distance coefficients : forall exact,
  Coefficients.contains_pointwise coefficients exact ->
  sums_to coefficients distance (PolR.horner tt exact distance).
Proof.
  assert (Tail : forall cs exact, Coefficients.contains_pointwise cs exact ->
                                  Coefficients.contains_pointwise (tl cs) (tl exact)).
  { intros [|c cs] [|e exact] Contains k; specialize (Contains (S k)); now destruct k. }
  induction coefficients as [|first others IH]; intros exact Contains.
  - induction exact as [|e exact IH]; [easy|].
    pose proof (Contains O) as Is_zero. apply Tail, IH in Contains.
    change (contains (I.convert I.zero) (Xreal e)) in Is_zero. rewrite I.zero_correct in Is_zero.
    change (PolR.horner tt exact distance * distance + e = 0).
    simpl in Contains, Is_zero. rewrite Contains. lra.
  - exists (PolR.nth exact 0), (PolR.horner tt (tl exact) distance).
    split; [apply (Contains O)|]. split; [apply IH, (Tail _ _ Contains)|].
    destruct exact; unfold PolR.horner; simpl; unfold PolR.nth; simpl; ring.
Qed.

Lemma with_remainder_sound model centre a (partial : R -> ExtendedR) x value :
  Taylor.i_validTM centre (I.convert a) model partial -> has a x ->
  partial x = Xnan \/ partial x = Xreal value ->
  sums_to (with_remainder model) (x - centre) value.
Proof.
  intros [Undefined _ _ _ [exact Contains Remainder]] Has_x Defined.
  pose (sum := PolR.horner tt exact (x - centre)).
  assert (Has_error : has (error model) (value - sum)).
  { destruct Defined as [Is_nan | Is_real].
    - change (contains (I.convert (error model)) (Xreal (value - sum))).
      now rewrite (Undefined x Has_x Is_nan).
    - specialize (Remainder x Has_x). now rewrite Is_real in Remainder. }
  apply (horner_sums_to (x - centre)) in Contains. fold sum in Contains. unfold with_remainder.
  destruct model as [[|first others] remainder]; cbn [approx error tl] in *.
  - exists (0 + (value - sum)), 0. change (sum = 0) in Contains. conjuncts; [|easy | lra].
    now apply has_sum; [apply has_zero|].
  - destruct Contains as (c & inner & Has_c & Inner & Sum).
    exists (c + (value - sum)), inner. conjuncts; [now apply has_sum | easy | lra].
Qed.

Definition taylor (f : basic) (a : interval) (centre : float) : list interval :=
  let by_model model := with_remainder (model precision (point centre) (with_centre a centre) order) in
  match f with
  | Inverse => by_model Taylor.TM_inv
  | Root => by_model Taylor.TM_sqrt
  | Exponential => by_model Taylor.TM_exp
  | Logarithm => by_model Taylor.TM_ln
  | Sine => by_model Taylor.TM_sin
  | Cosine => by_model Taylor.TM_cos
  | Arctangent => by_model Taylor.TM_atan
  | Logistic | Ramp => line f a centre
  end.

Lemma taylor_expands f a centre : expands f a centre (taylor f a centre).
Proof.
  assert (Within : subset' (I.convert (point centre)) (I.convert (with_centre a centre))).
  { intros x Has_x. apply I.join_correct. now right. }
  pose proof (has_point centre) as Has_centre.
  destruct f; try apply line_expands; intros x Has_x;
    (eapply (with_remainder_sound _ _ (with_centre a centre)); [|apply with_centre_has; now left|]).
  - now apply Taylor.TM_inv_correct.
  - unfold Xinv'. destruct is_zero; auto.
  - now apply Taylor.TM_sqrt_correct.
  - now right.
  - now apply Taylor.TM_exp_correct.
  - now right.
  - now apply Taylor.TM_ln_correct.
  - unfold Xln'. destruct Xreal.is_positive; auto.
  - now apply Taylor.TM_sin_correct.
  - now right.
  - now apply Taylor.TM_cos_correct.
  - now right.
  - now apply Taylor.TM_atan_correct.
  - now right.
Qed.

(** * The choice *)

(** This is about how wide a series is at that distance from its centre. *)
Definition looseness (coefficients : list interval) (distance : float) : float :=
  fold_right (fun c inner => width c + distance * inner)%float 0%float coefficients.

Definition best_series (f : basic) (a : interval) (centre : float) : list interval :=
  let constant := [basic_range f a] in
  let radius := (width a * 0.5)%float in
  if (radius <=? 0x1p-45 * abs centre)%float then constant else
  let series := match f with
                | Ramp => if is_chord a then chord a centre else line f a centre
                | _ => taylor f a centre
                end in
  if (looseness series radius <? looseness constant radius)%float then series else constant.

Theorem best_series_expands f a centre : expands f a centre (best_series f a centre).
Proof.
  unfold best_series. destruct PrimFloat.leb; [apply constant_expands|].
  cbv zeta. destruct PrimFloat.ltb; [|apply constant_expands].
  destruct f; try apply taylor_expands.
  destruct (is_chord a) eqn:Chord; [now apply chord_expands | apply line_expands].
Qed.
