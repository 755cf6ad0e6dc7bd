(** A model as data, its runs, and what is claimed of them.

    The environment of an expression is the time, the variables, the uncertain parameters and the
    inputs. Modes and jumps are named by their places in [fields] and [resets]. *)

From Coq Require Import Reals List.
From ClrtCert Require Import Definitions Vectors Expressions Conditions Start.
Import ListNotations.
Open Scope R_scope.

Record model := {
  variables : nat;
  parameters : nat;
  inputs : list program;  (** each gives the two bounds *)
  initially : list initial;
  ball : program;  (** its result is not negative at the start *)
  schedule : list program;  (** the start, the times of the jumps, and the horizon *)
  modes : list nat;  (** of each phase *)
  jumps : list nat;  (** after each phase *)
  fields : list program;
  resets : list program;
  always : list (option nat * claim);  (** each for one mode, or for all *)
  finally : list claim
}.

Definition times (M : model) : list R := map (fun code => result code [] 0) (schedule M).
Definition nothing : program := Return [].

(** A run has a value for each phase k, time t and index i. *)
Record run := {
  last_phase : nat;
  stop : R;
  state : nat -> R -> nat -> R;
  parameter : nat -> R;
  input : nat -> R -> nat -> R
}.

Section Run.
  Variables (M : model) (r : run).

  Definition given_at (k : nat) (t : R) : list R :=
    build (parameters M) (parameter r) ++ build (length (inputs M)) (input r k t).

  Definition environment_at (k : nat) (t : R) : list R :=
    t :: build (variables M) (state r k t) ++ given_at k t.

  Definition begin_of (k : nat) : R := begins (times M) k.
  Definition end_of (k : nat) : R := ends (times M) (last_phase r) (stop r) k.

  Definition flows_by (field : program) (k : nat) : Prop :=
    each (variables M) (fun i =>
      solves (begin_of k) (end_of k) (fun t => state r k t i) (fun t => result field (environment_at k t) i)).

  Definition jumps_by (reset : program) (k : nat) : Prop :=
    let t := begin_of (S k) in
    each (variables M) (fun i => state r (S k) t i = result reset (environment_at k t) i).

  Record is_run : Prop := {
    stopped : stops (times M) (last_phase r) (stop r);
    started : all_of (map (is_met (environment_at 0 (begin_of 0))) (initially M));
    in_ball : 0 <= result (ball M) (environment_at 0 (begin_of 0)) 0;
    bounded : each (length (inputs M)) (fun j =>
      let bound := result (nth j (inputs M) nothing) [] in
      forall k t, bound 0%nat <= input r k t j <= bound 1%nat);
    flowed : each (length (fields M)) (fun mode => forall k,
      (k <= last_phase r)%nat -> nth k (modes M) O = mode -> flows_by (nth mode (fields M) nothing) k);
    jumped : each (length (resets M)) (fun jump => forall k,
      (k < last_phase r)%nat -> nth k (jumps M) O = jump -> jumps_by (nth jump (resets M) nothing) k)
  }.

  Definition applies (only : option nat) (k : nat) : Prop :=
    match only with Some mode => nth k (modes M) O = mode | None => True end.

  Record meets_claims : Prop := {
    at_all_times : forall number only goal, nth_error (always M) number = Some (only, goal) ->
      forall k t, (k <= last_phase r)%nat -> begin_of k <= t <= end_of k -> applies only k ->
      is_true (says goal) (environment_at k t);
    at_the_end : S (S (last_phase r)) = length (schedule M) -> stop r = begin_of (S (last_phase r)) ->
      all_of (map (fun goal => is_true (says goal) (environment_at (last_phase r) (stop r))) (finally M))
  }.
End Run.

(** A model without jumps has one phase. Then a run needs only this much. *)
Lemma solution_is_run M r first last field :
  (last_phase r, schedule M, modes M, fields M, resets M) = (O, [first; last], [], [field], []) ->
  begin_of M 0 <= stop r <= begin_of M 1 ->
  all_of (map (is_met (environment_at M r 0 (begin_of M 0))) (initially M)) ->
  0 <= result (ball M) (environment_at M r 0 (begin_of M 0)) 0 ->
  each (length (inputs M)) (fun j =>
    let bound := result (nth j (inputs M) nothing) [] in
    forall k t, bound 0%nat <= input r k t j <= bound 1%nat) ->
  flows_by M r field 0 -> is_run M r.
Proof.
  intros [= Last Schedule Modes Fields Resets] Stops Starts Ball Bounded Flows. split; try easy.
  - rewrite Last. split; [|exact Stops]. unfold times. rewrite Schedule. apply le_n.
  - rewrite Fields, Last. intros k First _. now inversion First.
  - now rewrite Resets.
Qed.
