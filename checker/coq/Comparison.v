(** The analysis behind a step: an error that starts at 0 stays small, if it grows slowly
    for as long as it is small. *)

From Coq Require Import Reals List Lra Lia Classical.
From Coquelicot Require Import Coquelicot.
From ClrtCert Require Import Definitions.
Import ListNotations.
Open Scope R_scope.

(** * Functions with a known rate *)

(** This is [solves] for a function that is continuous everywhere. *)
Definition follows (a b : R) (x rate : R -> R) : Prop :=
  (forall t, continuous x t) /\
  exists exceptions, forall t, a < t < b -> ~ In t exceptions -> is_derive x t (rate t).

Definition clamp (a b t : R) : R := Rmax a (Rmin b t).

Lemma clamp_inside a b t : a <= t <= b -> clamp a b t = t.
Proof. intros Inside. unfold clamp. rewrite Rmin_right, Rmax_right; lra. Qed.

(** A solution becomes such a function if it is held constant outside its interval. *)
Lemma solves_follows a b x rate :
  solves a b x rate -> follows a b (fun t => x (clamp a b t)) rate.
Proof.
  intros (Ordered & Continuous & exceptions & Derivative). split.
  - assert (Inside : forall t, a <= clamp a b t <= b).
    { intros t. unfold clamp, Rmax, Rmin. repeat destruct Rle_dec; lra. }
    intros t. apply filterlim_locally. intros epsilon.
    destruct (Continuous _ (Inside t) epsilon (cond_pos _)) as (delta & Positive & Near).
    exists (mkposreal _ Positive). intros s Close%Rabs_def2. apply Near; [apply Inside|].
    change (s - t < delta /\ - delta < s - t) in Close.
    apply Rabs_def1; unfold clamp, Rmax, Rmin; repeat destruct Rle_dec; lra.
  - exists exceptions. intros t Inside Regular.
    apply (is_derive_ext_loc x); [|now apply Derivative].
    apply (locally_interval _ t a b); try apply Inside.
    simpl. intros s Above Below. now rewrite clamp_inside by lra.
Qed.

Lemma follows_part a b a' b' x rate :
  follows a b x rate -> a <= a' -> b' <= b -> follows a' b' x rate.
Proof.
  intros (Continuous & exceptions & Derivative) Later Earlier. split; [easy|].
  exists exceptions. intros t Inside. apply Derivative. lra.
Qed.

Lemma follows_same a b x rate rate' :
  follows a b x rate -> (forall t, a < t < b -> rate t = rate' t) -> follows a b x rate'.
Proof.
  intros (Continuous & exceptions & Derivative) Same. split; [easy|].
  exists exceptions. intros t Inside Regular. rewrite <- Same; auto.
Qed.

Lemma follows_minus a b x rate y slope :
  follows a b x rate -> (forall t, is_derive y t (slope t)) ->
  follows a b (fun t => x t - y t) (fun t => rate t - slope t).
Proof.
  intros (Continuous & exceptions & Derivative) Smooth. split.
  - intros t. apply (continuous_minus x y); [easy|].
    apply (ex_derive_continuous y). now exists (slope t).
  - exists exceptions. intros t Inside Regular. apply (is_derive_minus x y); auto.
Qed.

Lemma follows_opposite a b x rate :
  follows a b x rate -> follows a b (fun t => - x t) (fun t => - rate t).
Proof.
  intros (Continuous & exceptions & Derivative). split.
  - intros t. now apply (continuous_opp x).
  - exists exceptions. intros t Inside Regular. apply (is_derive_opp x); auto.
Qed.

(** Time may be counted from another origin and in another unit h, even if that is 0. *)
Lemma follows_rescaled origin h a b x rate :
  0 <= h -> follows (origin + h * a) (origin + h * b) x rate ->
  follows a b (fun s => x (origin + h * s)) (fun s => h * rate (origin + h * s)).
Proof.
  intros Unit (Continuous & exceptions & Derivative).
  assert (Time : forall s, is_derive (fun s => origin + h * s) s h).
  { intros s. auto_derive; [easy | ring]. }
  split.
  - intros s. apply (continuous_comp (fun s => origin + h * s) x); [|easy].
    apply (ex_derive_continuous (fun s => origin + h * s)). now exists h.
  - exists (map (fun t => (t - origin) / h) exceptions). intros s Inside Regular.
    destruct Unit as [Positive | <-].
    + apply (is_derive_comp x (fun s => origin + h * s)); [|easy]. apply Derivative; [nra|].
      contradict Regular. apply in_map_iff. exists (origin + h * s). split; [field; lra | easy].
    + rewrite (Rmult_0_l (rate _)). apply (is_derive_ext (fun _ => x origin)).
      * intros t. f_equal. ring.
      * now auto_derive.
Qed.

(** A function whose rate is never positive does not rise. The induction removes one
    exceptional time after another. *)
Lemma follows_falling a b x rate :
  follows a b x rate -> a <= b -> (forall t, a < t < b -> rate t <= 0) -> x b <= x a.
Proof.
  intros (Continuous & exceptions & Derivative). revert a b Derivative.
  induction exceptions as [|c exceptions IH]; intros a b Derivative Ordered Falling.
  - destruct (MVT_gen x a b (fun t => Rmin (rate t) 0)) as (c & _ & Mean).
    + rewrite Rmin_left, Rmax_right by easy. intros t Inside.
      rewrite Rmin_left by auto. now apply Derivative.
    + intros t _. now apply continuity_pt_filterlim, Continuous.
    + pose proof (Rmin_r (rate c) 0). nra.
  - assert (Beside : forall a' b', a <= a' <= b' -> b' <= b -> ~ a' < c < b' -> x b' <= x a').
    { intros a' b' Later Earlier Outside. apply IH; [|lra | intros; apply Falling; lra].
      intros t Inside Regular. apply Derivative; [lra|]. now intros [-> | Listed]. }
    destruct (classic (a < c < b)); [apply Rle_trans with (x c)|]; apply Beside; lra.
Qed.

Lemma follows_bounded a b x rate y slope :
  follows a b x rate -> (forall t, is_derive y t (slope t)) -> a <= b ->
  (forall t, a < t < b -> Rabs (rate t) <= slope t) -> Rabs (x b - x a) <= y b - y a.
Proof.
  intros Follows Smooth Ordered Bounded.
  assert (Upward : x b - y b <= x a - y a).
  { apply (follows_falling a b _ _ (follows_minus _ _ _ _ _ _ Follows Smooth) Ordered).
    intros t Small%Bounded%Rabs_le_between. lra. }
  apply follows_opposite in Follows.
  assert (Downward : - x b - y b <= - x a - y a).
  { apply (follows_falling a b _ _ (follows_minus _ _ _ _ _ _ Follows Smooth) Ordered).
    intros t Small%Bounded%Rabs_le_between. lra. }
  apply Rabs_le. lra.
Qed.

(** * Continuous induction *)

Lemma all_near n (P : nat -> R -> Prop) t :
  (forall i, (i < n)%nat -> locally t (P i)) ->
  locally t (fun s => forall i, (i < n)%nat -> P i s).
Proof.
  induction n as [|n IH]; intros Near.
  - apply filter_forall. lia.
  - generalize (filter_and _ _ (IH (fun i Below => Near i (le_S _ _ Below))) (Near n (le_n _))).
    apply filter_imp. intros s [Earlier Last] i Below.
    destruct (Nat.eq_dec i n) as [->|]; [easy | apply Earlier; lia].
Qed.

(** Some continuous functions stay negative if there is no first time at which one is not. *)
Theorem continuous_induction n (g : nat -> R -> R) a b :
  let negative t := forall i, (i < n)%nat -> g i t < 0 in
  (forall i t, (i < n)%nat -> continuous (g i) t) ->
  (forall t, a <= t <= b -> (forall s, a <= s < t -> negative s) -> negative t) ->
  forall t, a <= t <= b -> negative t.
Proof.
  intros negative Continuous Step t Inside.
  set (good u := a <= u <= b /\ forall s, a <= s < u -> negative s).
  assert (Start : good a) by (split; intros; lra).
  destruct (completeness good) as (m & Upper & Least).
  { exists b. intros u [Within _]. lra. }
  { now exists a. }
  assert (Within : a <= m <= b).
  { split; [now apply Upper|]. apply Least. intros u [Within _]. lra. }
  assert (Before : forall s, a <= s < m -> negative s).
  { intros s Earlier. apply NNPP. intros Fails. enough (m <= s) by lra.
    apply Least. intros u [_ Good]. apply Rnot_lt_le. intros Later. apply Fails, Good. lra. }
  destruct (all_near n (fun i s => g i s < 0) m) as [delta Near].
  { intros i Below. apply (Continuous i m Below (fun y => y < 0)). now apply open_lt, Step. }
  pose proof (cond_pos delta).
  assert (Beyond : forall s, a <= s < m + delta -> negative s).
  { intros s Earlier. destruct (Rlt_dec s m); [apply Before; lra|].
    refine (Near s _). change (Rabs (s - m) < delta). apply Rabs_def1; lra. }
  destruct (Rlt_dec b (m + delta)); [apply Beyond; lra|].
  enough (m + delta <= m) by lra. apply Upper. split; [lra | exact Beyond].
Qed.

(** * The error of a step

    Time runs from -1 to at most 1. The error is assumed to be within [share t] times a radius.
    That share grows linearly, and does not quite start at 0. *)

Definition share (t : R) : R := (t + 1) / 2 + 1 / 128.

Theorem error_bound n (error rate : nat -> R -> R) (defect feedback bound radius : nat -> R) b :
  b <= 1 ->
  (forall i, (i < n)%nat -> follows (-1) b (error i) (rate i) /\ error i (-1) = 0) ->
  (forall i, (i < n)%nat ->
     0 <= defect i /\ 0 <= feedback i /\ 2 * defect i + 65 / 64 * feedback i <= bound i < radius i) ->
  (forall t, -1 <= t <= b ->
     (forall j, (j < n)%nat -> Rabs (error j t) <= share t * radius j) ->
     forall i, (i < n)%nat -> Rabs (rate i t) <= defect i + share t * feedback i) ->
  forall t i, -1 <= t <= b -> (i < n)%nat -> Rabs (error i t) <= bound i.
Proof.
  intros Short Follows Room Slow.
  set (excess i t := Rabs (error i t) - share t * radius i).
  (* While the assumption holds, the rate can be integrated. *)
  assert (Integrated : forall t, -1 <= t <= b ->
    (forall s, -1 <= s < t -> forall j, (j < n)%nat -> excess j s < 0) ->
    forall i, (i < n)%nat -> Rabs (error i t) <= (t + 1) / 2 * bound i).
  { intros t Inside Before i Below.
    destruct (Follows i Below) as [Follows_i Start]. specialize (Room i Below).
    replace (error i t) with (error i t - error i (-1)) by lra.
    set (integral s := (s + 1) * (defect i + ((s + 1) / 4 + 1 / 128) * feedback i)).
    apply Rle_trans with (integral t - integral (-1)).
    - apply (follows_bounded _ _ _ (rate i) _ (fun s => defect i + share s * feedback i)).
      + apply (follows_part _ _ _ _ _ _ Follows_i); lra.
      + intros s. unfold integral, share. auto_derive; [easy | field].
      + lra.
      + intros s Earlier. apply Slow; [lra | | easy].
        intros j Below_j. apply Rlt_le, Rminus_lt, Before; [lra | easy].
    - assert (defect i + ((t + 1) / 4 + 1 / 128) * feedback i <= bound i / 2) by nra.
      unfold integral. nra. }
  (* That gives the assumption back, with room to spare. *)
  assert (Always : forall t, -1 <= t <= b -> forall i, (i < n)%nat -> excess i t < 0).
  { refine (continuous_induction n excess (-1) b _ _).
    - intros i t Below. apply (continuous_minus (fun t => Rabs (error i t))).
      + apply continuous_Rabs_comp, Follows, Below.
      + apply (ex_derive_continuous (fun t => share t * radius i)). unfold share. now auto_derive.
    - intros t Inside Before i Below.
      specialize (Integrated t Inside Before i Below). specialize (Room i Below).
      unfold excess, share. nra. }
  intros t i Inside Below. specialize (Room i Below).
  eapply Rle_trans; [apply Integrated; auto; intros; apply Always; auto; lra | nra].
Qed.
