(** This evaluates expressions, networks and programs in any arithmetic. If the arithmetic is
    sound, the results enclose the real values. *)

From Coq Require Import Reals QArith List Lra.
From ClrtCert Require Import Definitions Vectors Intervals Functions Expressions Arithmetic.
Import ListNotations.
Open Scope R_scope.

Section Evaluation.
  Context {A : Type} (ops : arithmetic A).

  Definition entry (items : list A) (i : nat) : A := nth i items (constant ops zero).

  Fixpoint of_expression (e : expression) (environment : list A) : A :=
    match e with
    | Var index => entry environment index
    | Int z => constant ops (integer z)
    | Ratio q => constant ops (rational q)
    | Pi => constant ops pi
    | Unary f a => of_unary ops f (of_expression a environment)
    | Binary f a b => of_binary ops f (of_expression a environment) (of_expression b environment)
    | Pow a exponent => raised ops (of_expression a environment) exponent
    end.

  (** * Networks *)

  Definition of_operation (f : operation) (argument : A) : A :=
    let z := Var 0 in
    let above := Binary Max z (Int 0) in
    let below := Binary Min z (Int 0) in
    let by_formula e := of_expression e [argument] in
    match f with
    | Shift amount => by_formula (Binary Add z (Ratio amount))
    | Scale factor => by_formula (Binary Mul z (Ratio factor))
    | Normalize variance => by_formula (Binary Div z (Unary Sqrt (Ratio variance)))
    | Relu => applied ops Ramp argument
    | LeakyRelu slope => by_formula (Binary Add above (Binary Mul (Ratio slope) below))
    | Clip low high => by_formula (Binary Min (Binary Max z (Ratio low)) (Ratio high))
    | Definitions.Tanh => of_unary ops Tanh argument
    | Sigmoid => logistic ops argument
    | Softplus => by_formula (Unary Log (Binary Add (Int 1) (Unary Exp z)))
    | Elu factor =>
        by_formula (Binary Add above (Binary Mul (Ratio factor) (Binary Sub (Unary Exp below) (Int 1))))
    end.

  Fixpoint of_dot (row : list Q) (z : list A) : A :=
    match row, z with
    | weight :: row, first :: z => plus ops (times ops (constant ops (rational weight)) first) (of_dot row z)
    | _, _ => constant ops zero
    end.

  Definition of_layer (f : layer) (z : list A) : list A :=
    match f with
    | Dense rows => map (fun row => of_dot row z) rows
    | Entrywise operations => map (fun '(g, argument) => of_operation g argument) (combine operations z)
    end.

  Fixpoint of_network (layers : network) (earlier : list (list A)) : list A :=
    match layers with
    | [] => last earlier []
    | (sources, f) :: layers =>
        let z := flat_map (fun source => nth source earlier []) sources in
        of_network layers (earlier ++ [of_layer f z])
    end.

  (** * Programs *)

  Fixpoint evaluate (code : program) (environment : list A) : list A :=
    match code with
    | Return results => map (fun e => of_expression e environment) results
    | Let definition next => evaluate next (of_expression definition environment :: environment)
    | Call layers arguments entries next =>
        let results := of_network layers [map (fun e => of_expression e environment) arguments] in
        evaluate next (build entries (entry results) ++ environment)
    end.

  (** * Soundness *)

  Variable encloses : A -> R -> R -> Prop.
  Hypothesis Sound : is_sound ops encloses.

  Lemma entry_sound items xs xs' i :
    Forall3 encloses items xs xs' -> encloses (entry items i) (nth i xs 0) (nth i xs' 0).
  Proof. intros All. apply Forall3_nth, (constant_sound _ _ Sound), has_zero. exact All. Qed.

  Lemma of_expression_sound environment xs xs' e :
    Forall3 encloses environment xs xs' ->
    encloses (of_expression e environment) (value e xs) (value e xs').
  Proof.
    intros All. induction e; cbn [of_expression value].
    2-4: apply (constant_sound _ _ Sound); enclose.
    - now apply entry_sound.
    - now apply of_unary_sound.
    - now apply of_binary_sound.
    - now apply raised_sound.
  Qed.

  Lemma of_operation_sound f a x x' :
    encloses a x x' -> encloses (of_operation f a) (operate f x) (operate f x').
  Proof.
    intros Encloses.
    assert (All : Forall3 encloses [a] [x] [x']) by now repeat constructor.
    destruct f; cbv beta iota zeta delta [of_operation]; try exact (of_expression_sound _ _ _ _ All).
    - now apply (applied_sound _ _ Sound Ramp).
    - now apply (of_unary_sound _ _ Sound Tanh).
    - unfold operate, Rdiv. rewrite !Rmult_1_l. now apply logistic_sound.
  Qed.

  Lemma of_dot_sound z xs xs' :
    Forall3 encloses z xs xs' -> forall row, encloses (of_dot row z) (dot row xs) (dot row xs').
  Proof.
    induction 1; intros [|weight row]; try apply (constant_sound _ _ Sound), has_zero.
    apply (plus_sound _ _ Sound); [|easy].
    apply (times_sound _ _ Sound); [|easy]. apply (constant_sound _ _ Sound), has_rational.
  Qed.

  Lemma of_layer_sound f z xs xs' :
    Forall3 encloses z xs xs' -> Forall3 encloses (of_layer f z) (layer_value f xs) (layer_value f xs').
  Proof.
    intros All. destruct f as [rows | operations].
    - apply Forall3_map. intros row _. now apply of_dot_sound.
    - revert operations. induction All as [|? ? ? ? ? ? First _ IH]; intros [|g operations]; constructor.
      + now apply of_operation_sound.
      + apply IH.
  Qed.

  Lemma of_network_sound layers : forall earlier xs xs',
    Forall3 (Forall3 encloses) earlier xs xs' ->
    Forall3 encloses (of_network layers earlier) (last_value layers xs) (last_value layers xs').
  Proof.
    induction layers as [|[sources f] layers IH]; intros earlier xs xs' All.
    - apply (Forall3_last (Forall3 encloses)); [easy | constructor].
    - apply IH, Forall3_app; [easy|]. constructor; [|constructor]. apply of_layer_sound.
      induction sources; [constructor|].
      apply Forall3_app; [|easy]. apply (Forall3_nth (Forall3 encloses)); [easy | constructor].
  Qed.

  Theorem evaluate_sound code : forall environment xs xs',
    Forall3 encloses environment xs xs' ->
    Forall3 encloses (evaluate code environment) (values code xs) (values code xs').
  Proof.
    induction code as [results | definition next IH | layers arguments entries next IH];
      intros environment xs xs' All.
    - apply Forall3_map. intros e _. now apply of_expression_sound.
    - apply IH. constructor; [now apply of_expression_sound | easy].
    - apply IH, Forall3_app; [|easy]. apply Forall3_map. intros i _.
      apply entry_sound, of_network_sound. constructor; [|constructor].
      apply Forall3_map. intros e _. now apply of_expression_sound.
  Qed.
End Evaluation.
