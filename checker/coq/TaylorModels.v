(** The arithmetic of polynomials with interval coefficients.

    Its tolerance is relative: the terms of a result that are below that part of its magnitude
    become intervals. *)

From Coq Require Import Floats Reals List.
From ClrtCert Require Import Vectors Intervals Polynomials Functions Series.
From ClrtCert Require Import Expressions Arithmetic Evaluation.
From ClrtCert Require GuessPaths.
Import ListNotations.
Open Scope R_scope.

Definition product_within (tolerance : float) (f g : polynomial) : polynomial :=
  match f, g with
  | Constant c, _ => scale c g
  | _, Constant c => scale c f
  | _, _ =>
      let f := with_bounds f in
      let g := with_bounds g in
      multiply (tolerance * magnitude (known_bound f) * magnitude (known_bound g)) f g
  end.

Lemma product_within_sound tolerance f g p x y :
  in_cube p -> holds f p x -> holds g p y -> holds (product_within tolerance f g) p (x * y).
Proof.
  intros Cube Holds_f Holds_g.
  assert (Left : forall c, f = Constant c -> holds (scale c g) p (x * y)).
  { intros c ->. now apply scale_sound. }
  assert (Right : forall c, g = Constant c -> holds (scale c f) p (x * y)).
  { intros c ->. rewrite Rmult_comm. now apply scale_sound. }
  assert (Whole : forall least, holds (multiply least (with_bounds f) (with_bounds g)) p (x * y)).
  { intros least. apply multiply_sound; now apply with_bounds_sound. }
  destruct f; [|now apply Left|]; (destruct g; [|now apply Right|]); apply Whole.
Qed.

(** This is Horner's rule. The inner sums get multiplied by the small distance, so they need
    less accuracy. *)
Fixpoint composed (least : float) (coefficients : list interval) (distance : polynomial) : polynomial :=
  match coefficients with
  | [] => Null
  | first :: others =>
      let inner := composed (least / magnitude (known_bound distance)) others distance in
      shift first (multiply (least * GuessPaths.thrift (GuessPaths.middles inner)) distance (with_bounds inner))
  end.

Lemma composed_sound distance p d coefficients :
  in_cube p -> holds distance p d ->
  forall least value, sums_to coefficients d value -> holds (composed least coefficients distance) p value.
Proof.
  intros Cube Holds. induction coefficients as [|first others IH]; [easy|].
  intros least value (c & inner & Has_c & Inner & ->).
  apply shift_sound, multiply_sound, with_bounds_sound; auto.
Qed.

Definition by_series (tolerance : float) (f : basic) (g : polynomial) : polynomial :=
  let argument := range g in
  let centre := middle argument in
  let coefficients := best_series f argument centre in
  composed (tolerance * magnitude (basic_range f argument)) coefficients
           (with_bounds (shift (- point centre) g)).

Lemma by_series_sound tolerance f g p x :
  in_cube p -> holds g p x -> holds (by_series tolerance f g) p (basic_value f x).
Proof.
  intros Cube Holds. apply (composed_sound _ _ (x - real (middle (range g)))); [easy | |].
  - apply with_bounds_sound; [easy|]. unfold Rminus. rewrite Rplus_comm.
    apply shift_sound; [enclose | easy].
  - now apply best_series_expands, (range_sound _ p).
Qed.

(** A plain interval, such as that of an input, needs no series. *)
Definition function_within (tolerance : float) (f : basic) (g : polynomial) : polynomial :=
  match g with Constant c => Constant (basic_range f c) | _ => by_series tolerance f g end.

Lemma function_within_sound tolerance f g p x :
  in_cube p -> holds g p x -> holds (function_within tolerance f g) p (basic_value f x).
Proof.
  intros Cube Holds. pose proof (by_series_sound tolerance f g p x Cube Holds) as Series.
  destruct g; [exact Series | now apply basic_range_sound | exact Series].
Qed.

Definition taylor_models (tolerance : float) : arithmetic polynomial := {|
  constant := Constant;
  unknown := Constant everything;
  plus := add;
  times := product_within tolerance;
  applied := function_within tolerance;
  extent := range;
  has_series := true
|}.

Lemma taylor_models_sound tolerance p :
  in_cube p -> is_sound (taylor_models tolerance) (fun f x x' => holds f p x /\ holds f p x').
Proof.
  intros Cube. split; cbn [taylor_models constant unknown plus times applied extent].
  - easy.
  - split; apply has_everything.
  - intuition auto using add_sound.
  - intuition auto using product_within_sound.
  - intuition auto using function_within_sound.
  - intuition eauto using range_sound.
Qed.

(** These are the results of a program. *)
Definition results (tolerance : float) (code : program) (environment : list polynomial) :=
  entry (taylor_models tolerance) (evaluate (taylor_models tolerance) code environment).

Theorem results_sound tolerance code environment p xs i :
  in_cube p -> Forall2 (fun f => holds f p) environment xs ->
  holds (results tolerance code environment i) p (result code xs i).
Proof.
  intros Cube All. pose proof (taylor_models_sound tolerance p Cube) as Sound.
  apply (entry_sound _ _ Sound _ (values code xs) (values code xs)), (evaluate_sound _ _ Sound).
  induction All; now constructor.
Qed.

(** This bounds a result that depends on nothing. *)
Definition constant_result (code : program) (i : nat) : interval := range (results 0 code [] i).

Lemma constant_result_sound code i : has (constant_result code i) (result code [] i).
Proof.
  assert (Cube : in_cube (fun _ => 0)) by (intros k; split; auto with real).
  now apply (range_sound _ _ _ Cube), results_sound.
Qed.

(** This makes the small terms of a polynomial into intervals. *)
Definition coarsened (tolerance : float) (f : polynomial) : polynomial :=
  let f := with_bounds f in multiply (tolerance * magnitude (known_bound f)) (Constant one) f.

Lemma coarsened_sound tolerance f p x : in_cube p -> holds f p x -> holds (coarsened tolerance f) p x.
Proof.
  intros Cube Holds. rewrite <- (Rmult_1_l x).
  apply multiply_sound; [apply has_one | now apply with_bounds_sound].
Qed.
