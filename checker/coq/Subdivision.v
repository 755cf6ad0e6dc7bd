(** A set that polynomials cover is halved by halving the range of one of their variables. *)

From Coq Require Import Reals List Lra.
From ClrtCert Require Import Vectors Intervals Polynomials.
Open Scope R_scope.

(** At some point of the cube, each polynomial holds its value. *)
Definition covers (fs : list polynomial) (values : list R) : Prop :=
  exists p, in_cube p /\ Forall2 (fun f => holds f p) fs values.

(** This replaces the variable [axis] by [centre] plus half of itself. *)
Fixpoint restrict (axis : nat) (centre : interval) (f : polynomial) : polynomial :=
  match f, axis with
  | Node _ a b, O =>
      let b := restrict O centre b in add (scale centre b) (node a (scale half b))
  | Node _ a b, S later => node (restrict later centre a) (restrict axis centre b)
  | _, _ => f
  end.

Fixpoint moved (axis : nat) (x : R) (p : place) : place :=
  match axis with
  | O => push x (rest p)
  | S later => push (p O) (moved later x (rest p))
  end.

Lemma in_cube_moved x axis : -1 <= x <= 1 -> forall p, in_cube p -> in_cube (moved axis x p).
Proof. intros Unit. induction axis; intros p Cube; apply in_cube_push; auto using in_cube_rest. Qed.

Lemma restrict_sound centre c x f : has centre c -> forall axis p value,
  p axis = c + / 2 * x -> holds f p value -> holds (restrict axis centre f) (moved axis x p) value.
Proof.
  intros Has_c. induction f as [| |bound a IHa b IHb]; try easy.
  intros axis p value Moved (_ & y & z & Holds_a & Holds_b & ->).
  apply (IHb axis _ _ Moved) in Holds_b. destruct axis as [|later].
  - apply (holds_equal _ _ (c * z + (y + x * (/ 2 * z)))); [|rewrite Moved; ring].
    apply add_sound; [now apply scale_sound|].
    eapply holds_node; [exact Holds_a | apply scale_sound; [apply has_half | exact Holds_b] | easy].
  - eapply holds_node; [apply (IHa later (rest p)) | |]; eauto.
Qed.

Definition lower_half (axis : nat) : list polynomial -> list polynomial :=
  map (restrict axis (- half)).

Definition upper_half (axis : nat) : list polynomial -> list polynomial :=
  map (restrict axis half).

Theorem halves_cover axis fs values :
  covers fs values -> covers (lower_half axis fs) values \/ covers (upper_half axis fs) values.
Proof.
  intros (p & Cube & Holds).
  assert (Half : forall centre c, has centre c -> -1 <= 2 * (p axis - c) <= 1 ->
                                  covers (map (restrict axis centre) fs) values).
  { intros centre c Has_c Unit. exists (moved axis (2 * (p axis - c)) p).
    split; [now apply in_cube_moved|]. apply (Forall2_map_left _ _ _ _ _ Holds).
    intros f value. apply (restrict_sound _ c); [easy | lra]. }
  specialize (Cube axis). destruct (Rle_dec (p axis) 0).
  - left. apply (Half _ (- / 2)); [enclose | lra].
  - right. apply (Half _ (/ 2)); [enclose | lra].
Qed.
