// This testbench gives a decoder each frame that `errorfloor vectors` wrote, and writes the decoded words into
// answers.hex for `errorfloor score`.
// Build and run it inside the folder of the vectors, as docs/devices.md shows.

module testbench;
  `include "sizes.svh"
  localparam int WORDS = (BITS + 31) / 32;  // the number of 32-bit words that hold one frame's bits

  logic [CHANNEL_BITS-1:0] channels[FRAMES*BITS];
  logic [31:0] signs[FRAMES*WORDS];
  logic [31:0] tags[FRAMES];

  int answers;  // the descriptor of the file answers.hex
  int frame = 0;
  logic is_waiting = 0;  // high while the decoder works on a frame
  logic clock = 0;
  logic start = 0;
  logic done;
  logic signed [CHANNEL_BITS-1:0] channel[BITS];
  logic sign[BITS];
  logic word[BITS];

  // Put your own decoder here.
  layered_decoder #(
      .BITS(BITS),
      .CHECKS(CHECKS),
      .MAX_DEGREE(MAX_DEGREE),
      .CHANNEL_BITS(CHANNEL_BITS)
  ) decoder (.*);

  // Put the current frame's quantised LLRs and their signs at the decoder's inputs.
  task automatic load_frame();
    for (int bit_number = 0; bit_number < BITS; bit_number++) begin
      channel[bit_number] = channels[frame*BITS+bit_number];
      sign[bit_number] = signs[frame*WORDS+bit_number/32][bit_number%32];
    end
  endtask

  // Write one line: the tag that identifies the current frame, and then the decoded word in the form of sent.hex.
  task automatic write_answer();
    $fwrite(answers, "%h", tags[frame]);
    for (int first = 0; first < BITS; first += 32) begin
      logic [31:0] bits = 0;
      for (int place = 0; place < 32 && first + place < BITS; place++) bits[place] = word[first+place];
      $fwrite(answers, " %h", bits);
    end
    $fwrite(answers, "\n");
  endtask

  initial begin
    answers = $fopen("answers.hex", "w");
    $readmemh("channel.hex", channels);
    $readmemh("signs.hex", signs);
    $readmemh("tags.hex", tags);
  end

  always #1 clock = !clock;

  // The testbench acts on the falling edge, so that the decoder's inputs are steady on the rising one.
  always @(negedge clock)
    if (start) begin
      start <= 0;
      is_waiting <= 1;
    end else if (is_waiting) begin
      if (done) begin
        write_answer();
        frame <= frame + 1;
        is_waiting <= 0;
      end
    end else if (frame < FRAMES) begin
      load_frame();
      start <= 1;
    end else begin
      $fclose(answers);
      $finish;
    end
endmodule
