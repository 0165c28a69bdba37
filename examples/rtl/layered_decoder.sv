// A small layered offset min-sum decoder, which processes one check in each clock cycle.
//
// With the default parameters it is bit-exact with the built-in decoder that errorfloor makes from the flags
//   --rule min-sum --schedule layered --offset 0.5 --iterations 10 --step 0.5
// The parity-check matrix is a ROM: each check has its degree, and then the indices of its bits, padded to MAX_DEGREE.

module layered_decoder #(
    parameter int BITS = 1,
    parameter int CHECKS = 1,
    parameter int MAX_DEGREE = 1,
    parameter int CHANNEL_BITS = 6,
    parameter int MESSAGE_BITS = 6,
    parameter int TOTAL_BITS = 8,
    parameter int OFFSET = 1,  // the offset of min-sum, in units of the quantised input
    parameter int ITERATIONS = 10,
    parameter string MATRIX = "checks.hex"
) (
    input  logic                           clock,
    input  logic                           start,          // high for one cycle, while the frame is at the inputs
    input  logic signed [CHANNEL_BITS-1:0] channel[BITS],  // the quantised LLRs, positive for 0
    input  logic                           sign   [BITS],  // 1 where the LLR was negative before it was rounded
    output logic                           done,
    output logic                           word   [BITS]   // the decoded word, valid while `done` is high
);
  localparam int MOST_MESSAGE = 2 ** (MESSAGE_BITS - 1) - 1;
  localparam int MOST_TOTAL = 2 ** (TOTAL_BITS - 1) - 1;

  typedef logic signed [MESSAGE_BITS-1:0] message_t;
  typedef logic signed [TOTAL_BITS-1:0] total_t;
  typedef enum logic [1:0] {IDLE, UPDATING, TESTING, PUTTING_OUT} state_t;

  int matrix[CHECKS][MAX_DEGREE+1];
  initial $readmemh(MATRIX, matrix);

  state_t   state = IDLE;
  int       check;
  int       iteration;
  total_t   total  [BITS];  // each bit's posterior LLR
  logic     tie    [BITS];  // each bit's decision if its total is 0
  message_t message[CHECKS][MAX_DEGREE];  // from each check to each of its bits

  // Return `value` clipped to the range from -most to most. The most negative number of two's complement is never
  // used, since it would favour the decision 1.
  function automatic int saturated(int value, int most);
    return value > most ? most : value < -most ? -most : value;
  endfunction

  function automatic int magnitude(int value);
    return value < 0 ? -value : value;
  endfunction

  // Return a bit's hard decision. A total of 0 takes the sign of the channel LLR, so that neither value is favoured.
  function automatic logic decision(int bit_number);
    return total[bit_number] == 0 ? tie[bit_number] : total[bit_number] < 0;
  endfunction

  // Return whether the hard decisions violate the current check.
  function automatic logic is_unsatisfied();
    logic parity = 0;
    for (int edge_number = 0; edge_number < matrix[check][0]; edge_number++)
      parity ^= decision(matrix[check][1+edge_number]);
    return parity;
  endfunction

  // Replace the current check's messages by the rule of offset min-sum, and update the totals of its bits.
  // The memories are read and written within one cycle, and by this process alone. So they take blocking assignments.
  /* verilator lint_off BLKSEQ */
  task automatic update_check();
    int incoming[MAX_DEGREE];
    int least = MOST_MESSAGE;
    int second = MOST_MESSAGE;
    logic is_negative = 0;

    for (int edge_number = 0; edge_number < matrix[check][0]; edge_number++) begin
      int old = iteration == 0 ? 0 : int'(message[check][edge_number]);
      int value = saturated(int'(total[matrix[check][1+edge_number]]) - old, MOST_TOTAL);
      incoming[edge_number] = value;
      is_negative ^= value < 0;
      if (magnitude(value) < second) second = magnitude(value) < least ? least : magnitude(value);
      if (magnitude(value) < least) least = magnitude(value);
    end

    for (int edge_number = 0; edge_number < matrix[check][0]; edge_number++) begin
      int value = incoming[edge_number];
      int of_others = magnitude(value) == least ? second : least;
      int size = of_others > OFFSET ? of_others - OFFSET : 0;
      int fresh = is_negative ^ (value < 0) ? -size : size;
      message[check][edge_number] = message_t'(fresh);
      total[matrix[check][1+edge_number]] = total_t'(saturated(value + fresh, MOST_TOTAL));
    end
  endtask

  always_ff @(posedge clock)
    unique case (state)
      IDLE:
      if (start) begin
        for (int bit_number = 0; bit_number < BITS; bit_number++) begin
          total[bit_number] = total_t'(channel[bit_number]);
          tie[bit_number] = sign[bit_number];
        end
        done <= 0;
        check <= 0;
        iteration <= 0;
        state <= UPDATING;
      end

      UPDATING: begin
        update_check();
        check <= check == CHECKS - 1 ? 0 : check + 1;
        if (check == CHECKS - 1) state <= iteration == ITERATIONS - 1 ? PUTTING_OUT : TESTING;
      end

      // Test the checks one by one. The first unsatisfied check starts the next iteration; if there is none, stop.
      TESTING:
      if (is_unsatisfied()) begin
        check <= 0;
        iteration <= iteration + 1;
        state <= UPDATING;
      end else if (check == CHECKS - 1) state <= PUTTING_OUT;
      else check <= check + 1;

      PUTTING_OUT: begin
        for (int bit_number = 0; bit_number < BITS; bit_number++) word[bit_number] = decision(bit_number);
        done  <= 1;
        state <= IDLE;
      end
    endcase
endmodule
