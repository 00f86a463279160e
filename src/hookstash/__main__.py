from hookstash.cli import main

main(prog_name="hookstash")
