fn main() -> std::process::ExitCode {
    bierd::main()
}
