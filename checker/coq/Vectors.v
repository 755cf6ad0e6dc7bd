(** Vectors are lists. This builds them, tests them, and relates them entry by entry. *)

From Coq Require Import Arith List Lia.
Import ListNotations.

Definition build {A} (n : nat) (f : nat -> A) : list A := map f (seq 0 n).

Lemma nth_build {A} n (f : nat -> A) i default : i < n -> nth i (build n f) default = f i.
Proof.
  intros Below. unfold build.
  rewrite (nth_indep _ default (f 0)) by now rewrite map_length, seq_length.
  now rewrite map_nth, seq_nth.
Qed.

Lemma build_length {A} n (f : nat -> A) : length (build n f) = n.
Proof. unfold build. now rewrite map_length, seq_length. Qed.

Definition every (n : nat) (test : nat -> bool) : bool := forallb test (seq 0 n).

Lemma every_sound n test : every n test = true -> forall i, i < n -> test i = true.
Proof.
  unfold every. rewrite forallb_forall. intros Passed i Below.
  apply Passed, in_seq. lia.
Qed.

(** A conjunction, in the form in which one would write it by hand. *)
Fixpoint all_of (facts : list Prop) : Prop :=
  match facts with
  | [] => True
  | [fact] => fact
  | fact :: facts => fact /\ all_of facts
  end.

Lemma all_of_map {A} (P : A -> Prop) items : all_of (map P items) <-> Forall P items.
Proof.
  induction items as [|first [|second items] IH]; [easy | |].
  - split; [now constructor | now inversion 1].
  - rewrite (Forall_cons_iff P first), <- IH. reflexivity.
Qed.

Definition each (n : nat) (P : nat -> Prop) : Prop := all_of (build n P).

Lemma each_holds n P : each n P -> forall i, i < n -> P i.
Proof.
  unfold each, build. rewrite all_of_map, Forall_forall. intros Holds i Below.
  apply Holds, in_seq. lia.
Qed.

(** * Two lists that are related *)

Lemma Forall2_build {A B} (P : A -> B -> Prop) n f g :
  (forall i, i < n -> P (f i) (g i)) -> Forall2 P (build n f) (build n g).
Proof.
  intros Related. unfold build.
  assert (Below : forall i, In i (seq 0 n) -> i < n) by (intros i; rewrite in_seq; lia).
  induction (seq 0 n); constructor; auto with datatypes.
Qed.

Lemma Forall2_nth {A B} (P : A -> B -> Prop) xs ys x y :
  Forall2 P xs ys -> P x y -> forall i, P (nth i xs x) (nth i ys y).
Proof. induction 1; intros Default [|i]; simpl; auto. Qed.

Lemma Forall2_map_left {A B} (P Q : A -> B -> Prop) f xs ys :
  Forall2 P xs ys -> (forall x y, P x y -> Q (f x) y) -> Forall2 Q (map f xs) ys.
Proof. induction 1; constructor; auto. Qed.

(** * Three lists that are related *)

Section Three.
  Context {A B : Type} (P : A -> B -> B -> Prop).

  Inductive Forall3 : list A -> list B -> list B -> Prop :=
    | Forall3_nil : Forall3 [] [] []
    | Forall3_cons x y z xs ys zs :
        P x y z -> Forall3 xs ys zs -> Forall3 (x :: xs) (y :: ys) (z :: zs).

  Lemma Forall3_app xs ys zs xs' ys' zs' :
    Forall3 xs ys zs -> Forall3 xs' ys' zs' -> Forall3 (xs ++ xs') (ys ++ ys') (zs ++ zs').
  Proof. induction 1; simpl; auto using Forall3. Qed.

  Lemma Forall3_nth xs ys zs x y z :
    Forall3 xs ys zs -> P x y z -> forall i, P (nth i xs x) (nth i ys y) (nth i zs z).
  Proof. induction 1; intros Default [|i]; simpl; auto. Qed.

  Lemma Forall3_last xs ys zs x y z :
    Forall3 xs ys zs -> P x y z -> P (last xs x) (last ys y) (last zs z).
  Proof. induction 1 as [|? ? ? ? ? ? ? Rest]; [easy|]. destruct Rest; auto. Qed.

  Lemma Forall3_map {C} f g h (items : list C) :
    (forall item, In item items -> P (f item) (g item) (h item)) ->
    Forall3 (map f items) (map g items) (map h items).
  Proof. induction items; constructor; auto with datatypes. Qed.

  Lemma Forall3_build n f g h :
    (forall i, i < n -> P (f i) (g i) (h i)) -> Forall3 (build n f) (build n g) (build n h).
  Proof. intros Related. apply Forall3_map. intros i Below%in_seq. apply Related. lia. Qed.
End Three.
