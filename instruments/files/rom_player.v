// Plays a ROM image in a loop, one word for each clock, with no pause at the wrap.
//
// Set DEPTH to the number of words in the image, not to the size of the memory block:
// it need not be a power of two, and any other value puts a seam in the waveform.
`timescale 1ns / 1ps
`default_nettype none

module rom_player #(
    parameter integer WIDTH = 8,
    parameter integer DEPTH = 1024,
    parameter IMAGE = "waveform.mem",
    parameter [WIDTH-1:0] IDLE = 1 << (WIDTH - 1)  // 0 V; set it to 0 for two's complement
) (
    input  wire             clk,       // the sample clock
    input  wire             enable,    // synchronous; low holds IDLE and rewinds
    output wire             dac_clk,   // rises in the middle of each word
    output reg  [WIDTH-1:0] dac_data = IDLE
);
    localparam integer ADDRESS_BITS = DEPTH > 1 ? $clog2(DEPTH) : 1;

    reg [WIDTH-1:0] rom[0:DEPTH-1];
    reg [ADDRESS_BITS-1:0] address = 0;
    reg [WIDTH-1:0] word = IDLE;
    reg word_valid = 0;

    initial $readmemh(IMAGE, rom);

    assign dac_clk = ~clk;

    always @(posedge clk) begin
        address <= (!enable || address == DEPTH - 1) ? 0 : address + 1'b1;
        word <= rom[address];  // a registered read, so that the ROM maps to block RAM
        word_valid <= enable;
        dac_data <= word_valid ? word : IDLE;
    end
endmodule

`default_nettype wire
