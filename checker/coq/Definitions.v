(** The definitions that you must agree with.

    A theorem about a model uses only these, Coq's real numbers, and Coquelicot's [is_derive].
    Coq checks all the other files of this library, so you need not read them. *)

From Coq Require Import Reals QArith List.
From Coquelicot Require Import Coquelicot.
Import ListNotations.
Open Scope R_scope.

(** * Solutions *)

(** The function x is continuous on [a, b], and so at each end from one side. *)
Definition continuous_from_to (a b : R) (x : R -> R) : Prop :=
  forall t, a <= t <= b ->
  forall epsilon, 0 < epsilon ->
  exists delta, 0 < delta /\
    forall s, a <= s <= b -> Rabs (s - t) < delta -> Rabs (x s - x t) < epsilon.

(** The function x is continuous on [a, b]. Inside, its derivative is [rate], but for finitely
    many times. At those an input may switch. *)
Definition solves (a b : R) (x rate : R -> R) : Prop :=
  a <= b /\
  continuous_from_to a b x /\
  exists exceptions : list R,
    forall t, a < t < b -> ~ In t exceptions -> is_derive x t (rate t).

(** * Timed jumps

    A list [times] has the start, the time of each jump, and the horizon. Phase k of a run is
    its part after k jumps. It may have no length. A state is a function of the phase and the
    time, so at the time of a jump it has one value before it and one after it. *)

Definition begins (times : list R) (k : nat) : R := nth k times 0.

(** A run may stop at any time: here after N jumps, at the time T. *)
Definition stops (times : list R) (N : nat) (T : R) : Prop :=
  (S N < length times)%nat /\ begins times N <= T <= begins times (S N).

(** This is the end of phase k in such a run. *)
Definition ends (times : list R) (N : nat) (T : R) (k : nat) : R :=
  if (k <? N)%nat then begins times (S k) else T.

(** * Neural networks

    The weights are exact rational numbers, and all arithmetic is that of the reals. *)

Inductive operation :=
  | Shift (amount : Q)
  | Scale (factor : Q)
  | Normalize (variance : Q)
  | Relu
  | LeakyRelu (slope : Q)
  | Clip (low high : Q)
  | Tanh
  | Sigmoid
  | Softplus
  | Elu (factor : Q).

Definition operate (f : operation) (z : R) : R :=
  match f with
  | Shift amount => z + Q2R amount
  | Scale factor => z * Q2R factor
  | Normalize variance => z / sqrt (Q2R variance)
  | Relu => Rmax z 0
  | LeakyRelu slope => Rmax z 0 + Q2R slope * Rmin z 0
  | Clip low high => Rmin (Rmax z (Q2R low)) (Q2R high)
  | Tanh => tanh z
  | Sigmoid => 1 / (1 + exp (- z))
  | Softplus => ln (1 + exp z)
  | Elu factor => Rmax z 0 + Q2R factor * (exp (Rmin z 0) - 1)
  end.

(** A layer multiplies a vector by a matrix, or applies one operation to each entry. *)
Inductive layer := Dense (rows : list (list Q)) | Entrywise (operations : list operation).

Fixpoint dot (row : list Q) (z : list R) : R :=
  match row, z with
  | weight :: row, entry :: z => Q2R weight * entry + dot row z
  | _, _ => 0
  end.

Definition layer_value (f : layer) (z : list R) : list R :=
  match f with
  | Dense rows => map (fun row => dot row z) rows
  | Entrywise operations => map (fun '(g, entry) => operate g entry) (combine operations z)
  end.

(** Value 0 is the vector of the arguments, and value k is the result of the k-th layer.
    Each layer comes with the numbers of the values that it takes, and joins those. *)
Definition network := list (list nat * layer).

Fixpoint last_value (layers : network) (values : list (list R)) : list R :=
  match layers with
  | [] => last values []
  | (sources, f) :: layers =>
      let z := flat_map (fun source => nth source values []) sources in
      last_value layers (values ++ [layer_value f z])
  end.

(** This is one entry of a network's result. The first has the number 0. *)
Definition call (layers : network) (arguments : list R) (entry : nat) : R :=
  nth entry (last_value layers [arguments]) 0.
