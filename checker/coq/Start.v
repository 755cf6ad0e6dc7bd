(** The initial set becomes polynomials. Each range adds one variable, and its ends may depend on
    the entries of the environment that have come before it. *)

From Coq Require Import Floats Reals List Lra.
From ClrtCert Require Import Vectors Intervals Polynomials Subdivision Expressions TaylorModels.
Import ListNotations.
Open Scope R_scope.

Inductive initial := Exactly (index : nat) (code : program) | Between (index : nat) (ends : program).

Definition is_met (environment : list R) (fact : initial) : Prop :=
  match fact with
  | Exactly index code => nth index environment 0 = result code environment 0
  | Between index ends => result ends environment 0 <= nth index environment 0 <= result ends environment 1
  end.

Fixpoint replaced (index : nat) (f : polynomial) (fs : list polynomial) : list polynomial :=
  match fs, index with
  | [], _ => []
  | _ :: fs, O => f :: fs
  | g :: fs, S index => g :: replaced index f fs
  end.

Lemma replaced_sound p f fs xs :
  Forall2 (fun g => holds g p) fs xs -> forall index,
  holds f p (nth index xs 0) -> Forall2 (fun g => holds g p) (replaced index f fs) xs.
Proof. induction 1; intros [|index] Holds; constructor; auto. Qed.

Definition fine : float := 0x1p-45%float.

Definition with_fact (fs : list polynomial) (fact : initial) : list polynomial :=
  match fact with
  | Exactly index code => replaced index (results fine code fs 0) fs
  | Between index ends =>
      let low := results fine ends fs 0 in
      let high := results fine ends fs 1 in
      let ranging := node (scale half (add low high)) (lift 1 (scale half (subtract high low))) in
      replaced index ranging (map (lift 1) fs)
  end.

Lemma place_in_range low x high :
  low <= x <= high -> exists s, -1 <= s <= 1 /\ x = / 2 * (low + high) + s * (/ 2 * (high - low)).
Proof.
  intros Inside. destruct (Req_dec low high); [exists 0; lra|].
  pose (s := (2 * x - low - high) / (high - low)). exists s.
  assert (x = / 2 * (low + high) + s * (/ 2 * (high - low))) by (unfold s; field; lra).
  split; [nra | easy].
Qed.

Lemma with_fact_sound fs xs fact : covers fs xs -> is_met xs fact -> covers (with_fact fs fact) xs.
Proof.
  intros (p & Cube & Holds). destruct fact as [index code | index ends]; cbn [is_met with_fact].
  - intros Equal. exists p. split; [easy|]. apply replaced_sound; [easy|].
    rewrite Equal. now apply results_sound.
  - intros (s & Unit & Equal)%place_in_range. exists (push s p). split; [now apply in_cube_push|].
    pose proof (fun f y Holds_f => lift_sound f p y 1 Holds_f (fun _ => s)) as Lifted.
    apply replaced_sound; [now apply (Forall2_map_left _ _ _ _ _ Holds)|].
    eapply holds_node; [|apply Lifted | exact Equal]; (apply scale_sound; [apply has_half|]).
    + now apply add_sound; apply results_sound.
    + now apply subtract_sound; apply results_sound.
Qed.

(** The result has the constraint, and then the environment of that size. *)
Definition initial_set (size : nat) (facts : list initial) (constraint : program) : list polynomial :=
  let fs := fold_left with_fact facts (repeat (Constant everything) size) in
  results fine constraint fs 0 :: fs.

Theorem initial_set_sound facts constraint xs :
  Forall (is_met xs) facts ->
  covers (initial_set (length xs) facts constraint) (result constraint xs 0 :: xs).
Proof.
  intros Met. unfold initial_set.
  assert (Unknown : covers (repeat (Constant everything) (length xs)) xs).
  { exists (fun _ => 0). split; [intros k; lra|]. clear Met.
    induction xs; constructor; [apply has_everything | easy]. }
  revert Unknown. generalize (repeat (Constant everything) (length xs)).
  induction Met as [|fact facts First _ IH]; intros fs Covers.
  - destruct Covers as (p & Cube & Holds). exists p. split; [easy|].
    constructor; [now apply results_sound | easy].
  - now apply IH, with_fact_sound.
Qed.

(** This takes a proof from the inequality of a ball to the range along one of its axes. *)
Lemma within_radius x centre radius :
  (x - centre) ^ 2 <= radius ^ 2 -> centre - Rabs radius <= x <= centre + Rabs radius.
Proof. rewrite <- !Rsqr_pow2. intros Near%Rsqr_le_abs_0%Raux.Rabs_le_inv. lra. Qed.
